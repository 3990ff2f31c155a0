;;; gemini-format.el --- Format a file after an accept  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; What is accepted is saved exactly as it was reviewed.  The user's formatter
;; comes afterwards, once nothing is pending for the file.

;;; Code:

(require 'gemini-save)
(require 'gemini-service)

(defcustom gemini-format-function nil
  "A function to format a buffer with after an accept, such as `eglot-format'.
It is called with no arguments, once the file has no hunk pending, or
in a review in place, when that ends.
What it changes is an undo step of its own, and is saved."
  :type '(choice (const :tag "None" nil) function)
  :group 'gemini)

(defvar gemini--unformatted nil
  "The files that accepts have changed, and that are yet to be formatted.")

(defun gemini--format-accepted (root paths)
  "Note that PATHS of ROOT were accepted, and format all that are now decided."
  (when gemini-format-function
    (dolist (path paths) (cl-pushnew (gemini--file path root) gemini--unformatted :test #'equal))
    (when-let* ((files (seq-filter (apply-partially #'string-prefix-p root) gemini--unformatted)))
      (let ((pending (mapcar (lambda (one) (gemini--file (plist-get one :path) root))
                             (plist-get (gemini--ask root :marks
                                                     :paths
                                                     (vconcat (mapcar #'gemini--path files)))
                                        :marks))))
        (dolist (file (seq-difference files pending))
          (setq gemini--unformatted (delete file gemini--unformatted))
          (when (file-regular-p file)
            (with-demoted-errors "Formatting: %S" (gemini--format-file file))))))))

(defun gemini--format-file (file)
  "Run `gemini-format-function' on FILE, if it is text, and save the result."
  (let ((visiting (find-buffer-visiting file)))
    (with-current-buffer (gemini--visit file)
      (unwind-protect
          (when (and (gemini--editing-mode-p major-mode) (not (gemini--unlike-file-p)))
            (let ((mark (gemini--undo-mark)))
              (save-excursion (save-restriction (widen) (funcall gemini-format-function)))
              (when (and gemini-save-on-accept (buffer-modified-p)) (gemini--save (gemini--coding)))
              (gemini--join-undo mark)))
        (unless (or visiting (buffer-modified-p)) (kill-buffer))))))

(provide 'gemini-format)
;;; gemini-format.el ends here
