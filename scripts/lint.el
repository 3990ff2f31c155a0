;;; lint.el --- Byte-compile a file and check its documentation  -*- lexical-binding: t; -*-

;;; Commentary:

;; Fails on any warning about the file that follows on the command line.

;;; Code:

(require 'bytecomp)
(require 'checkdoc)

(let* ((file (pop command-line-args-left))
       (compiled (make-temp-file "gemini-lint" nil ".elc"))
       (byte-compile-dest-file-function (lambda (_) compiled))
       (byte-compile-error-on-warn t)
       (clean (byte-compile-file file))
       (checkdoc-create-error-function
        (lambda (text start &rest _)
          (message "%s:%d: %s" file (line-number-at-pos start) text)
          (setq clean nil))))
  (delete-file compiled)
  (checkdoc-file file)
  (kill-emacs (if clean 0 1)))

;;; lint.el ends here
