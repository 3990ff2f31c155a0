;;; gemini-diagnostics.el --- Tell the agent what the checkers say  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; A file is called clean only if a checker has said so of its present text.
;; Until then the command asks to be run again, so that nothing waits.

;;; Code:

(require 'gemini-api)
(cl-eval-when (compile) (require 'flymake))

(declare-function eglot-managed-p "ext:eglot")
(declare-function flycheck-buffer "ext:flycheck")
(declare-function flycheck-error-level "ext:flycheck")
(declare-function flycheck-error-line "ext:flycheck")
(declare-function flycheck-error-message "ext:flycheck")
(declare-function url-unhex-string "url-util")

(defvar-local gemini--checking nil
  "The `buffer-chars-modified-tick' for which we have last started the checkers.")

(defvar-local gemini--published nil
  "The `buffer-chars-modified-tick' when Eglot's server last sent diagnostics.")

(defun gemini--hear-eglot ()
  "Note when Eglot's servers send diagnostics.
Eglot tells Flymake that there are none before its server has looked."
  (add-hook 'eglot-managed-mode-hook #'gemini--hear-eglot)
  (when (fboundp 'eglot-handle-notification)
    (advice-add 'eglot-handle-notification :after #'gemini--note-published)))

(defun gemini--note-published (_server method &rest params)
  "Note a server's message METHOD with PARAMS, if that is about diagnostics."
  (when-let* (((eq method 'textDocument/publishDiagnostics))
              (path (url-unhex-string (string-remove-prefix "file://" (plist-get params :uri)))))
    (dolist (buffer (buffer-list))
      (with-current-buffer buffer
        (when (and buffer-file-name
                   (member (decode-coding-string path 'utf-8)
                           (mapcar #'file-local-name (list buffer-file-name (gemini--true-name)))))
          (setq gemini--published (buffer-chars-modified-tick)))))))

(defun gemini--diagnostics ()
  "Return the current buffer's diagnostics, each (LINE SEVERITY TEXT)."
  (append
   (when (bound-and-true-p flymake-mode)
     (save-restriction
       (widen)
       (mapcar (lambda (found)
                 (list (line-number-at-pos (min (point-max) (flymake-diagnostic-beg found)))
                       (string-remove-prefix ":" (format "%s" (flymake-diagnostic-type found)))
                       (flymake-diagnostic-text found)))
               (flymake-diagnostics))))
   (mapcar (lambda (found)
             (list (flycheck-error-line found) (flycheck-error-level found)
                   (flycheck-error-message found)))
           (bound-and-true-p flycheck-current-errors))))

(defun gemini--check ()
  "Have this buffer checked, and return `done', `waiting' or nil for no checker."
  (let ((tick (buffer-chars-modified-tick))
        (flymake (bound-and-true-p flymake-mode))
        (flycheck (bound-and-true-p flycheck-mode)))
    (unless (eql gemini--checking tick)
      (setq gemini--checking tick)
      (when flymake (flymake-start))
      (when flycheck (flycheck-buffer)))
    (let ((running (and flymake
                        (seq-difference (flymake-running-backends) (flymake-disabled-backends))))
          (status (and flycheck (bound-and-true-p flycheck-last-status-change))))
      (cond ((or (eq status 'running)
                 (and running (seq-difference running (flymake-reporting-backends)))
                 (and (fboundp 'eglot-managed-p) (eglot-managed-p)
                      (not (eql gemini--published tick))))
             'waiting)
            ((or running (eq status 'finished)) 'done)))))

(defun gemini-api-diagnostics (&optional file)
  "Return what Flymake and Flycheck say of FILE, or of all open files."
  (let* ((root default-directory)
         (buffers (if file (list (gemini--api-buffer file)) (gemini--project-buffers root)))
         (states (mapcar (lambda (buffer)
                           (with-current-buffer buffer
                             (and (not (gemini--secret-p)) (gemini--check))))
                         buffers))
         (describe (lambda (buffer state)
                     (with-current-buffer buffer
                       (gemini--describe-diagnostics (file-relative-name (gemini--true-name) root)
                                                     state)))))
    (when (and (memq 'waiting states) gemini--may-wait) (signal 'gemini-not-yet nil))
    (concat (gemini--lines (apply #'append (seq-mapn describe buffers states)) "No file is open.")
            "\nThis is about the user's text, without your proposals.")))

(defun gemini--describe-diagnostics (name state)
  "Return the lines for this buffer, called NAME, whose check is in STATE."
  (let ((found (and state (mapcar (lambda (one) (apply #'format "%s:%s: %s: %s" name one))
                                  (seq-sort-by #'car #'< (gemini--diagnostics))))))
    (pcase state
      ('done (or found (list (format "%s: checked, and there are none" name))))
      ('waiting (cons (format "%s: not checked, since its checker has not answered%s" name
                              (if found "; these may be old" ""))
                      found))
      (_ (list (format "%s: not checked, since no checker is on for it" name))))))

(provide 'gemini-diagnostics)
;;; gemini-diagnostics.el ends here
