;;; gemini-demo.el --- Try the review loop without a key  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; The program makes a sample project, and serves a script in place of the
;; model.  It removes the project when its process ends.

;;; Code:

(require 'gemini)

;;;###autoload
(defun gemini-demo ()
  "Open a sample project, and have the agent mend it.
The model's turns are scripted, so this needs no key.  All else is real.
The sample is removed when you leave Emacs."
  (interactive)
  (gemini--offer-build)
  (let* ((default-directory temporary-file-directory)
         (output "")
         (process (make-process :name "gemini-demo" :noquery t :connection-type 'pipe
                                :command `(,@(gemini--command) "demo" "--serve")
                                :filter (lambda (_ text) (setq output (concat output text))))))
    (while (and (process-live-p process) (not (string-suffix-p "\n" output)))
      (accept-process-output process 0.1))
    (unless (string-prefix-p "{" output) (user-error "The demo did not start: %s" output))
    (let ((demo (gemini--parse output))
          (gemini-arguments nil)
          (gemini-guest nil))
      (find-file (plist-get demo :file))
      (setq-local process-environment (append (plist-get demo :env) process-environment))
      (unless gemini-bridge-mode (gemini-bridge-mode))
      (gemini-focus-on-buffer (plist-get demo :request)))))

(provide 'gemini-demo)
;;; gemini-demo.el ends here
