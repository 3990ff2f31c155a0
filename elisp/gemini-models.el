;;; gemini-models.el --- Complete the names of models  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; The agent asks each server what it has, and only when the user wants to choose.

;;; Code:

(require 'gemini-complete)
(require 'gemini-process)

(defconst gemini--thinking-levels '("off" "low" "medium" "high" "default")
  "How hard a model can be asked to think.")

(defconst gemini--model-list-seconds 30
  "How long a list of models is used for, and the longest wait for one.")

(defvar-local gemini--models nil
  "When the models were asked for, and then t or an alist of their names and notes.")

(defun gemini--list-models ()
  "Return an alist of the names and notes of the models of this conversation.
Typing ends the wait for them."
  (let ((known gemini--models)
        (process (get-buffer-process (current-buffer)))
        (now (float-time)))
    (when (and process (not (and known (< now (+ (car known) gemini--model-list-seconds)))))
      (setq known (cons now t) gemini--models known)
      (gemini--send-question
       "models" nil
       (lambda (answer)
         (setcdr known (mapcar (lambda (one) (cons (plist-get one :name) (plist-get one :note)))
                               (plist-get answer :models))))))
    (with-temp-message (and (eq (cdr known) t) "Asking for the models...")
      (while (and (eq (cdr known) t) (not (input-pending-p))
                  (< (float-time) (+ now gemini--model-list-seconds)))
        (accept-process-output nil 0.02)))
    (and (listp (cdr known)) (cdr known))))

(defun gemini--annotate-model (models)
  "Return a function that gives the note on one of MODELS."
  (lambda (name) (when-let* ((note (cdr (assoc name models)))) (concat "  " note))))

(defun gemini--read-model ()
  "Ask for the name of a model.  One that no server lists will do too."
  (let* ((models (gemini--list-models))
         (completion-extra-properties (list :annotation-function (gemini--annotate-model models))))
    (completing-read "Model: " (gemini--choice-table (mapcar #'car models)))))

(defun gemini--complete-model ()
  "Complete the name or the level of thinking after /model."
  (when (and (>= (point) gemini--input-start)
             (looking-back "/model +\\([^ \n]+ +\\)?\\([^ \n]*\\)" gemini--input-start)
             (= (match-beginning 0) gemini--input-start))
    (let ((start (match-beginning 2))
          (is-level (match-beginning 1)))
      (if is-level
          (list start (point) gemini--thinking-levels)
        (let ((models (gemini--list-models)))
          (list start (point)
                (gemini--choice-table (append (mapcar #'car models) gemini--thinking-levels))
                :annotation-function (gemini--annotate-model models)))))))

(provide 'gemini-models)
;;; gemini-models.el ends here
