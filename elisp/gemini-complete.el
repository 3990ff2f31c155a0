;;; gemini-complete.el --- Complete what is typed for the agent  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; Slash commands and @paths, in the conversation and in the minibuffer.  Any
;; part of a project file's path finds it.

;;; Code:

(require 'gemini-transcript)

(defvar-local gemini--slash-commands nil
  "The agent's commands, as (NAME . DESCRIPTION).")

(defvar gemini-request-history nil
  "The history of the requests that were typed in the minibuffer.")

(defun gemini--choice-table (choices)
  "Return a completion table of CHOICES, in their order, that any word matches."
  (cl-pushnew '(gemini (styles substring flex)) completion-category-defaults :test #'equal)
  (lambda (string predicate action)
    (if (eq action 'metadata)
        '(metadata (category . gemini) (display-sort-function . identity))
      (complete-with-action action choices string predicate))))

(defun gemini--choose (prompt choices &optional default)
  "Ask with PROMPT for one of CHOICES, by default DEFAULT."
  (let ((completion-ignore-case t))
    (completing-read (format-prompt prompt default) (gemini--choice-table choices) nil t nil nil
                     default)))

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
        (cond ((= start (point)) nil)
              ((and (= start input) (eq (char-after start) ?/))
               (list (1+ start) (point) commands
                     :annotation-function
                     (lambda (name) (concat "  " (cdr (assoc name commands))))))
              ((eq (char-after start) ?@)
               (list (1+ start) (point)
                     (gemini--path-table gemini--root (buffer-substring (1+ start) (point))))))))))

(defun gemini--read-request (prompt root)
  "Read a request for the agent in ROOT with PROMPT.  TAB completes an @path."
  (let ((map (make-composed-keymap nil minibuffer-local-map))
        (commands (when-let* ((conversation (gemini--conversation root)))
                    (buffer-local-value 'gemini--slash-commands conversation))))
    (define-key map (kbd "TAB") #'completion-at-point)
    (minibuffer-with-setup-hook
        (lambda ()
          (setq gemini--root root gemini--slash-commands commands)
          (setq-local completion-at-point-functions '(gemini-completion-at-point)
                      comint-file-name-quote-list '(?\s)))
      (read-from-minibuffer prompt nil map nil 'gemini-request-history nil t))))

(defun gemini--choose-project ()
  "Return the project for a request.  Outside one, ask which."
  (let* ((root (gemini--root))
         (known (delete-dups
                 (append (mapcar (lambda (buffer) (buffer-local-value 'gemini--root buffer))
                                 gemini--conversations)
                         (mapcar #'expand-file-name
                                 (seq-remove #'file-remote-p (project-known-project-roots)))))))
    (if (or (not known) (member root known) (project-current nil root))
        root
      (file-name-as-directory
       (file-truename (gemini--choose "Which project" `(,@known ,root) (car known)))))))

(provide 'gemini-complete)
;;; gemini-complete.el ends here
