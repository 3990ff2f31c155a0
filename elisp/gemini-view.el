;;; gemini-view.el --- Buffers that show a project's proposals  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; What the list and the diff share: one buffer a project, kept up to date,
;; which acts only on what the user has been shown.

;;; Code:

(require 'gemini-proposal)

(defvar-local gemini--refresh-function nil
  "The function that draws this view afresh.")

(defun gemini--show-view (name mode &optional action)
  "Show the current project's view called NAME, whose major mode is MODE.
ACTION is as for `display-buffer'."
  (let ((root (gemini--root)))
    (pop-to-buffer
     (or (seq-find (lambda (buffer) (eq (buffer-local-value 'major-mode buffer) mode))
                   (gemini--views root))
         (with-current-buffer (generate-new-buffer (format "*gemini %s*" name))
           (setq default-directory root)
           ;; Evil's normal state would take every key of a view.
           (when (boundp 'evil-emacs-state-modes) (add-to-list 'evil-emacs-state-modes mode))
           (funcall mode)
           (setq gemini--root root)
           (current-buffer)))
     action)
    (funcall gemini--refresh-function)))

(defun gemini--views (root)
  "Return the views of ROOT."
  (seq-filter (lambda (buffer)
                (and (buffer-local-value 'gemini--refresh-function buffer)
                     (equal (buffer-local-value 'gemini--root buffer) root)))
              (buffer-list)))

(defun gemini--refresh-views (root &optional _pending)
  "Draw the views of ROOT afresh."
  (dolist (buffer (gemini--views root))
    (with-current-buffer buffer (funcall gemini--refresh-function))))

(add-hook 'gemini-proposals-changed-functions #'gemini--refresh-views)

(defun gemini--require-shown (reviews shown key)
  "Signal an error unless each of REVIEWS has the KEY of its twin in SHOWN."
  (let ((identify (lambda (one) (list (plist-get one :path) (plist-get one key)))))
    (when (seq-difference (mapcar identify reviews) (mapcar identify shown))
      (funcall gemini--refresh-function)
      (user-error "The proposals have changed; look again"))))

(provide 'gemini-view)
;;; gemini-view.el ends here
