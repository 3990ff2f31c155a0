;;; gemini-build.el --- Build the program in a source checkout  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; `package-vc-install' and its like bring the program's source, and do not build it.

;;; Code:

(require 'gemini-program)

(declare-function compilation-start "compile")

(defvar gemini--build-declined nil
  "Non-nil once the user has chosen to go on with an old build.")

(defun gemini--outdated-p ()
  "Return non-nil if the checkout's Lisp or source is newer than its program."
  (seq-some (lambda (folder)
              (seq-some (lambda (file) (file-newer-than-file-p file gemini--bundled-program))
                        (directory-files-recursively (expand-file-name folder gemini--checkout)
                                                     "\\`gemini[a-z-]*\\.el\\'\\|\\.ts\\'")))
            '("elisp" "server" "proposals" "base")))

;;;###autoload
(defun gemini-build ()
  "Build the program from the source that came with this package, and wait.
This needs Node and npm, and downloads the libraries that the program uses.
It is offered when the program is missing or older than its source."
  (interactive)
  (unless gemini--checkout (user-error "This package came with its program built"))
  (unless (and (executable-find "node") (executable-find "npm"))
    (user-error "Building needs node and npm; install Node 20 or later"))
  (let ((process (or (gemini--build-process) (gemini--start-build))))
    (condition-case nil
        (with-temp-message "Building the program..."
          (while (process-live-p process) (accept-process-output process 0.1) (redisplay)))
      (quit (user-error "The build goes on; when it has ended, give your command again")))
    (unless (eql (process-exit-status process) 0)
      (user-error "The build failed; see %s" gemini--build-buffer))
    (when-let* ((window (get-buffer-window gemini--build-buffer)))
      (save-current-buffer (quit-window nil window)))))

(defun gemini--start-build ()
  "Start the build in a compilation buffer, and return its process."
  (require 'compile)
  (let* ((default-directory gemini--checkout)
         (process-environment (cons "NO_COLOR=1" (gemini--environment))))
    (save-selected-window
      (get-buffer-process
       (compilation-start "node scripts/prepare.mjs" nil (lambda (_) gemini--build-buffer))))))

(defun gemini--offer-build ()
  "Offer to build the program, if it is the checkout's and is missing or old."
  (when (and gemini--checkout (equal gemini-program gemini--bundled-program)
             (not noninteractive) (not (file-remote-p default-directory)))
    (cond ((gemini--build-process) (gemini-build))
          ((not (file-exists-p gemini-program))
           (when (y-or-n-p "Gemini's program is not built yet.  Build it now? ") (gemini-build)))
          ((or gemini--build-declined (not (gemini--outdated-p))))
          ((y-or-n-p "Gemini has been updated.  Build its program again? ") (gemini-build))
          (t (setq gemini--build-declined t)))))

(provide 'gemini-build)
;;; gemini-build.el ends here
