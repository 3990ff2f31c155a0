;;; gemini-commit.el --- From an accepted change to a commit  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; The service stages what was accepted.  The message is edited in Magit's buffer
;; or in VC's, and it is the user who commits.

;;; Code:

(require 'gemini-rewrite)
(cl-eval-when (compile) (require 'log-edit) (require 'vc-git))

(declare-function magit-commit-create "ext:magit-commit")
(declare-function log-edit-extract-headers "log-edit")
(declare-function vc-git-log-edit-mode "vc-git")

(defconst gemini--message-instruction
  "Write the commit message for what is staged, in the style of the log.  The passage is a draft."
  "What the model is asked, for a better commit message.")

(defun gemini--task-to-finish ()
  "Return the task to commit.  Ask which, if several have accepted work."
  (let* ((root (gemini--root))
         (names (plist-get (gemini--ask (gemini--find-task root) "uncommitted") :tasks))
         (own (or gemini--task (gemini--project-reviewed (gemini--project root))))
         (usual (or (car (member (and own (gemini--task-name own)) names)) (car (last names)))))
    (unless names (user-error "Nothing that you accepted is left to commit"))
    (gemini--find-task root (if (and (cdr names)
                                     (not (eq gemini--task (gemini--find-task root usual))))
                                (gemini--choose "Which task" names usual)
                              usual))))

;;;###autoload
(defun gemini-install ()
  "Install the dependencies that you have accepted, on your real files."
  (interactive)
  (let* ((task (gemini--task-to-check))
         (default-directory (gemini--task-root task))
         (installs (or (plist-get (gemini--ask task "installs") :installs)
                       (user-error "Nothing that you accepted needs an install"))))
    (with-current-buffer
        (compilation-start
         (mapconcat (lambda (install)
                      (format "(cd %s && %s)" (shell-quote-argument (plist-get install :folder))
                              (plist-get install :command)))
                    installs " && ")
         nil (lambda (_) "*gemini install*"))
      (add-hook 'compilation-filter-hook #'ansi-color-compilation-filter nil t))))

;;;###autoload
(defun gemini-commit ()
  "Stage what you have accepted, and none of your own edits, and begin a commit.
The message is drafted from the request.  In a commit message, this
command asks the model for a better one, in the style of the log."
  (interactive)
  (if (gemini--commit-message-p) (gemini--improve-message) (gemini--begin-commit)))

(defun gemini--begin-commit ()
  "Stage what was accepted of a task, and open a message for it."
  (let* ((task (gemini--task-to-finish))
         (answer (gemini--ask task "stage"))
         (default-directory (gemini--task-root task)))
    ;; With an empty index, Magit would offer to commit all of the user's own edits.
    (unless (or (plist-get answer :staged) (plist-get answer :others))
      (user-error "Nothing is staged, as it changes your uncommitted lines: %s"
                  (gemini--describe-paths (plist-get answer :entangled))))
    (pcase-dolist (`(,key . ,question)
                   '((:entangled . "Not staged, as it changes your uncommitted lines: %s")
                     (:others . "Other work was staged already, and would be committed too: %s")))
      (when-let* ((paths (plist-get answer key)))
        (unless (y-or-n-p (concat (format question (gemini--describe-paths paths)) ".  Go on? "))
          (user-error "What could be staged is, and nothing is committed"))))
    (setf (gemini--task-failed task) nil)
    (if (not (require 'magit nil t))
        (gemini--edit-message (plist-get answer :message))
      (gemini--add-hook 'git-commit-setup-hook #'gemini--offer-better-message)
      (magit-commit-create (list "--edit" (concat "--message=" (plist-get answer :message)))))))

(defun gemini--offer-better-message ()
  "Say above this commit message, and no later one, how to get a better one."
  (gemini--remove-hook 'git-commit-setup-hook #'gemini--offer-better-message)
  (setq header-line-format
        (concat "C-c C-c commits; "
                (gemini--key-hint 'gemini-commit "asks the model for a better message"))))

;;;; Without Magit

(defun gemini--git (&rest arguments)
  "Return what git prints for ARGUMENTS, or signal that as an error if it fails."
  (with-temp-buffer
    (unless (eql 0 (apply #'process-file "git" nil t nil arguments))
      (user-error "%s" (string-trim (buffer-string))))
    (buffer-string)))

(defun gemini--edit-message (draft)
  "Open VC's buffer for a commit of what is staged, with DRAFT in it.
VC's own commit would take the files whole, so this one does not use it."
  (require 'log-edit)
  (require 'vc-git)
  (let* ((root default-directory)
         (buffer (generate-new-buffer "*vc-log*"))
         (list-files (lambda ()
                       (split-string (gemini--git "diff" "--cached" "--name-only" "-z") "\0" t)))
         (show-diff (lambda ()
                      (display-buffer
                       (gemini--diff-buffer "*vc-diff*" root
                                            (gemini--git "diff" "--cached" "--no-color"))))))
    (log-edit #'gemini--finish-commit t
              `((log-edit-listfun . ,list-files) (log-edit-diff-function . ,show-diff))
              buffer #'vc-git-log-edit-mode)
    (with-current-buffer buffer
      (setq default-directory root)
      (erase-buffer)
      (insert "Summary: " draft)
      (gemini--offer-better-message)
      (goto-char (point-min))
      (end-of-line))))

(defun gemini--finish-commit ()
  "Commit what is staged, with the message in this buffer."
  (interactive)
  (pcase-let* ((flag (lambda (name) (lambda (value) (and (equal value "yes") (list name)))))
               (`(,text . ,options)
                (log-edit-extract-headers `(("Author" . "--author") ("Date" . "--date")
                                            ("Amend" . ,(funcall flag "--amend"))
                                            ("No-Verify" . ,(funcall flag "--no-verify"))
                                            ("Sign-Off" . ,(funcall flag "--signoff")))
                                          (buffer-string)))
               (output (apply #'gemini--git "commit" "--message" text options)))
    (dolist (buffer (gemini--buffers-in (gemini--root)))
      (with-current-buffer buffer (vc-refresh-state)))
    (quit-windows-on (current-buffer) 'kill)
    (message "%s" (car (split-string output "\n")))))

;;;; A better message

(defun gemini--improve-message ()
  "Ask the model for a better commit message than this buffer's.
VC's headers before it, and git's comments and diff after it, are left alone."
  (goto-char (point-min))
  (re-search-forward "\\=\\(?:[[:alpha:]-]+: .*\n\\)*?Summary: " nil t)
  (let* ((starts `("#" ,@(and (bound-and-true-p git-commit-mode) (ensure-list comment-start))))
         (end (save-excursion (if (re-search-forward (concat "^" (regexp-opt starts)) nil t)
                                  (match-beginning 0)
                                (point-max)))))
    (gemini--start-rewrite (point) (max end (min (point-max) (1+ (point))))
                           gemini--message-instruction 'is-commit)))

(provide 'gemini-commit)
;;; gemini-commit.el ends here
