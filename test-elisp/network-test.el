;;; network-test.el --- Tests of a confined command's network  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; The button that forwards a job's port.

;;; Code:

(require 'test-helper)

(defun gemini-test-fetch (port)
  "Return what the server on the loopback's PORT sends, or nil if there is none."
  (with-temp-buffer
    (when-let* ((process (ignore-error file-error
                           (make-network-process :name "fetch" :host "127.0.0.1" :service port
                                                 :buffer (current-buffer) :sentinel #'ignore))))
      (gemini-test-wait (lambda () (not (process-live-p process))))
      (buffer-string))))

(gemini-deftest gemini-a-button-forwards-a-jobs-port-until-the-job-ends
    ("page" "real"
     "serve.cjs" "require('net').createServer((c) => c.end(require('fs').readFileSync('page'))).listen(0)")
  (gemini-test-need "bubblewrap"
                    (zerop (call-process-shell-command "bwrap --unshare-all --ro-bind / / true")))
  (gemini-test-say "Go."
                   (gemini-test-call "run_shell_command" :is_background t
                                     :command "printf proposed > page; node serve.cjs")
                   "Done.")
  (let ((find (lambda (regexp)
                (gemini-test-wait (lambda ()
                                    (let ((text (gemini-test-text)))
                                      (and (string-match regexp text) (match-string 1 text))))))))
    (funcall find "\\[Forward port \\([0-9]+\\)]")
    (search-backward "[Forward port")
    (gemini-test-keys "RET")
    (let ((port (string-to-number (funcall find "localhost:\\([0-9]+\\)/ leads"))))
      (should (equal (gemini-test-fetch port) "proposed"))
      (should (equal (gemini-test-read "page") "real"))
      (gemini-test-keys "M->" "/jobs")
      (gemini-test-keys "M->" (concat "/jobs stop " (funcall find "^\\([0-9]+\\) running")))
      (gemini-test-wait (lambda () (not (gemini-test-fetch port)))))))

(provide 'network-test)
;;; network-test.el ends here
