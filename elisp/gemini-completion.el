;;; gemini-completion.el --- Completion at the prompt  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; Slash commands, @paths and models complete through `completion-at-point'.

;;; Code:

(require 'gemini-transcript)

;;;; Commands and paths

(defvar-local gemini--slash-commands nil
  "The agent's commands, as (NAME . DESCRIPTION).")

(defun gemini--path-table (root typed)
  "Return the table for a path from ROOT of which TYPED is the start."
  (if-let* (((not (string-match-p "\\`\\([~/]\\|\\.\\.?/\\)" typed)))
            (project (project-current nil root))
            (base (expand-file-name (project-root project))))
      (gemini--choice-table
       (completion-table-with-cache
        (lambda (_)
          (mapcar (lambda (file)
                    (string-replace " " "\\ " (string-remove-prefix base (expand-file-name file))))
                  (project-files project)))))
    (completion-table-with-quoting
     (lambda (string predicate action)
       (let ((default-directory root)) (completion-file-name-table string predicate action)))
     comint-unquote-function comint-requote-function)))

(defun gemini-completion-at-point ()
  "Complete a /command at the start of the input, or an @path anywhere in it."
  (let ((input (if (minibufferp) (minibuffer-prompt-end) gemini--input-start))
        (commands gemini--slash-commands))
    (when (>= (point) input)
      (let ((start (save-excursion
                     (while (progn (skip-chars-backward "^ \t\n" input)
                                   (looking-back "\\\\ " input))
                       (backward-char))
                     (point))))
        ;; Chinese and Japanese put no space before a mention.
        (save-excursion
          (when (re-search-backward "\\(?:\\cc\\|\\cj\\|\\ch\\)@" start t)
            (setq start (1+ (point)))))
        (cond ((= start (point)) nil)
              ((and (= start input) (eq (char-after start) ?/))
               (list (1+ start) (point) commands
                     :annotation-function
                     (lambda (name) (concat "  " (cdr (assoc name commands))))))
              ((eq (char-after start) ?@)
               (list (1+ start) (point)
                     (gemini--path-table gemini--root (buffer-substring (1+ start) (point))))))))))

(defun gemini--on-commands (commands)
  "Note the agent's slash COMMANDS."
  (setq gemini--slash-commands
        (mapcar (lambda (one) (cons (plist-get one :name) (plist-get one :description))) commands)))

;;;; Models

(defconst gemini--thinking-levels '("off" "low" "medium" "high" "xhigh" "default")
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
      (gemini--request
       (gemini--agent) "models" nil
       (lambda (answer _failure)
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

(defun gemini--read-model (&optional prompt default)
  "Ask with PROMPT for the name of a model.  It need not be one that is listed.
DEFAULT is a further choice, and the one that RET alone gives."
  (let* ((models (gemini--list-models))
         (completion-extra-properties (list :annotation-function (gemini--annotate-model models))))
    (completing-read (format-prompt (or prompt "Model") default)
                     (gemini--choice-table (append (ensure-list default) (mapcar #'car models)))
                     nil nil nil nil default)))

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

(provide 'gemini-completion)
;;; gemini-completion.el ends here
