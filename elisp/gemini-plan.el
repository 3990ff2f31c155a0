;;; gemini-plan.el --- Editing a plan, and building it  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; What the model answers in plan mode is shown in a buffer of its own.

;;; Code:

(require 'gemini-request)

(defvar gemini-plan-mode-map
  (let ((map (make-sparse-keymap)))
    (define-key map (kbd "C-c C-c") #'gemini-build-plan)
    (define-key map (kbd "C-c C-k") #'quit-window)
    map)
  "Keys for a plan.")

(define-derived-mode gemini-plan-mode text-mode "Plan"
  "Major mode for editing a plan before it is built."
  :interactive nil
  (visual-line-mode)
  (setq header-line-format
        (gemini--describe-keys '(("C-c C-c" . "build it as it stands") ("C-c C-k" . "later")))))

;;;###autoload
(defun gemini-show-plan (plan)
  "Show the :text of PLAN, which is for this conversation, in another window."
  (let* ((task gemini--task)
         (unedited (seq-find (lambda (buffer)
                               (with-current-buffer buffer
                                 (and (derived-mode-p 'gemini-plan-mode)
                                      (not (buffer-modified-p)))))
                             (gemini--task-buffers task))))
    (with-current-buffer (or unedited (generate-new-buffer (gemini--buffer-name "plan" task)))
      (erase-buffer)
      (insert (plist-get plan :text) "\n")
      (gemini-plan-mode)
      (gemini--join-task task)
      (setq default-directory gemini--root buffer-undo-list nil)
      (set-buffer-modified-p nil)
      (goto-char (point-min))
      (gemini--show (current-buffer) (point-min)))))

(defun gemini-build-plan ()
  "Leave plan mode, and have the agent carry out this plan as you have edited it."
  (interactive nil gemini-plan-mode)
  (let ((buffer (current-buffer))
        (text (string-trim (gemini--text))))
    (when (string-empty-p text) (user-error "The plan is empty"))
    (gemini--submit gemini--task (concat "/build " text) nil)
    (set-buffer-modified-p nil)
    (quit-windows-on buffer)))

(provide 'gemini-plan)
;;; gemini-plan.el ends here
