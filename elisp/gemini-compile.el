;;; gemini-compile.el --- Testing the proposals with your own command  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; `gemini-emacs proposals test' in a compilation buffer.  No model is asked.

;;; Code:

(require 'gemini-check)

(defvar gemini-test-history nil
  "The history of the commands of `gemini-test-proposals'.")

(define-compilation-mode gemini-test-mode "Proposals"
  "Major mode for the output of a command that runs on the proposals."
  (setq gemini--root default-directory)
  ;; In a hook, so that `recompile' sends them too.
  (add-hook 'compilation-start-hook #'gemini--send-test-buffers nil t))

(defun gemini--send-test-buffers (process)
  "Give PROCESS the project's unsaved buffers.
They go as short lines of base64, since a terminal would cut a long one."
  ;; The user is shown their own command, and not the one that runs it.
  (save-excursion
    (goto-char (point-min))
    (when (re-search-forward "^base64 -d .*" nil t)
      (with-silent-modifications
        (put-text-property (match-beginning 0) (point) 'display
                           (gemini--project-test-command (gemini--project gemini--root))))))
  (let ((json (gemini--json (list :buffers (gemini--describe-buffers gemini--root)))))
    (dolist (line (split-string (base64-encode-string (encode-coding-string json 'utf-8)) "\n"))
      (process-send-string process (concat line "\n"))))
  (process-send-eof process))

;;;###autoload
(defun gemini-test-proposals (command &optional network)
  "Run COMMAND on the project as it would be with its proposals.
It runs in the project's folder, and the review shows how it ended.
The last check is offered.  With a prefix argument, it may use the NETWORK."
  (interactive
   (list (read-shell-command "Run on the proposals: "
                             (or (plist-get (gemini--ask (gemini--task-to-review) "lastCheck")
                                            :command)
                                 (gemini--project-test-command (gemini--project (gemini--root)))
                                 (eval compile-command t))
                             'gemini-test-history)
         current-prefix-arg))
  (let* ((task (if (called-interactively-p 'any) (gemini--task-to-check) (gemini--task-to-review)))
         (default-directory (gemini--root))
         (process-environment (gemini--environment))
         ;; Over TRAMP, `process-send-eof' only reaches a process that has a terminal.
         (process-connection-type (and (file-remote-p default-directory) t))
         (compilation-disable-input nil)
         (words `(,@(gemini--command) "proposals" "test" "--stdin" ,@(and network '("--network"))
                  ,@(gemini--task-arguments task) "--" ,command)))
    (setf (gemini--project-test-command (gemini--project default-directory)) command)
    (with-current-buffer
        (compilation-start (concat "base64 -d | " (mapconcat #'shell-quote-argument words " "))
                           #'gemini-test-mode (lambda (_) (gemini--buffer-name "test" task)))
      (gemini--join-task task)
      (current-buffer))))

(provide 'gemini-compile)
;;; gemini-compile.el ends here
