;;; gemini-compile.el --- Run your own command on the proposals  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; `gemini-emacs proposals test' in a compilation buffer.  No model is asked.

;;; Code:

(require 'compile)
(require 'gemini-service)

(defvar gemini--test-commands nil
  "An alist of projects and the command that last tested their proposals.")

(defvar gemini-test-history nil
  "The history of the commands of `gemini-test-proposals'.")

(define-compilation-mode gemini-test-mode "Proposals"
  "Major mode for the output of a command that runs on the proposals."
  (setq gemini--root default-directory)
  ;; This is done for `recompile' too.
  (add-hook 'compilation-start-hook #'gemini--send-test-buffers nil t))

(defun gemini--send-test-buffers (process)
  "Give PROCESS the project's unsaved buffers, a terminal's line at a time."
  ;; The user is shown their own command, and not the one that runs it.
  (save-excursion
    (goto-char (point-min))
    (when (re-search-forward "^base64 -d .*" nil t)
      (with-silent-modifications
        (put-text-property (match-beginning 0) (point) 'display
                           (cdr (assoc gemini--root gemini--test-commands))))))
  (let ((json (gemini--json (list :buffers (gemini--describe-buffers gemini--root)))))
    (dolist (line (split-string (base64-encode-string (encode-coding-string json 'utf-8)) "\n"))
      (process-send-string process (concat line "\n"))))
  (process-send-eof process))

;;;###autoload
(defun gemini-test-proposals (command &optional network)
  "Run COMMAND on the project as it would be with its proposals.
It runs in the project's folder, and the review shows how it ended.
With a prefix argument, it may use the NETWORK."
  (interactive
   (list (read-shell-command "Run on the proposals: "
                             (or (cdr (assoc (gemini--root) gemini--test-commands))
                                 (eval compile-command t))
                             'gemini-test-history)
         current-prefix-arg))
  (let* ((default-directory (gemini--root))
         (process-environment (gemini--environment))
         ;; What TRAMP gives in place of a pipe cannot carry the end of the input.
         (process-connection-type (and (file-remote-p default-directory) t))
         (compilation-disable-input nil)
         (words `(,@(gemini--command) "proposals" "test" "--stdin" ,@(and network '("--network"))
                  "--" ,command)))
    (setf (alist-get default-directory gemini--test-commands nil nil #'equal) command)
    (compilation-start (concat "base64 -d | " (mapconcat #'shell-quote-argument words " "))
                       #'gemini-test-mode (lambda (_) "*gemini test*"))))

(provide 'gemini-compile)
;;; gemini-compile.el ends here
