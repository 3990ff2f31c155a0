;;; gemini-attach.el --- Attach an image to the next prompt  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; An image from the clipboard, or any file that the model can look at, waits in
;; the conversation and goes with the next prompt.

;;; Code:

(require 'gemini-transcript)

(defconst gemini--media-types
  '(("png" . "image/png") ("jpg" . "image/jpeg") ("jpeg" . "image/jpeg") ("webp" . "image/webp")
    ("heic" . "image/heic") ("pdf" . "application/pdf"))
  "The files that can be attached, by their extensions.")

(defconst gemini--media-size (* 14 1024 1024)
  "The most bytes that a prompt can take.  The API counts a third more.")

(defvar-local gemini--attachments nil
  "What the next prompt takes along, each (TYPE . BYTES).")

(defun gemini--attach (name type bytes)
  "Have this conversation's next prompt take BYTES of TYPE, known as NAME."
  (when (> (apply #'+ (length bytes) (mapcar #'length (mapcar #'cdr gemini--attachments)))
           gemini--media-size)
    (user-error "%s is too large: a prompt can take %s" name
                (file-size-human-readable gemini--media-size)))
  (push (cons type bytes) gemini--attachments)
  (gemini--say 'info (format "The next prompt takes %s (%s)." name
                             (file-size-human-readable (length bytes)))))

(defun gemini--read-media (file)
  "Return the arguments of `gemini--attach' for FILE."
  (let ((type (cdr (assoc (downcase (or (file-name-extension file) "")) gemini--media-types))))
    (unless type
      (user-error "%s: only %s can be attached" file (mapconcat #'car gemini--media-types ", ")))
    (with-temp-buffer
      (set-buffer-multibyte nil)
      (insert-file-contents-literally file nil 0 (1+ gemini--media-size))
      (list (file-name-nondirectory file) type (buffer-string)))))

(defun gemini--clipboard-media ()
  "Return the arguments of `gemini--attach' for the image on the clipboard."
  (or (seq-some (lambda (type)
                  (when-let* ((bytes (ignore-errors (gui-get-selection 'CLIPBOARD (intern type)))))
                    (list "the yanked image" type (encode-coding-string bytes 'no-conversion))))
                '("image/png" "image/jpeg"))
      (user-error "The clipboard holds no image")))

(defun gemini--yank-media (type bytes)
  "Attach BYTES of TYPE, for `yank-media'."
  (gemini--attach "the yanked image" (symbol-name type)
                  (encode-coding-string bytes 'no-conversion)))

(defun gemini--take-attachments ()
  "Return the fields for a prompt's attachments, and forget them."
  (when gemini--attachments
    (prog1 (list :media (vconcat (mapcar (pcase-lambda (`(,type . ,bytes))
                                           (list :mimeType type :data (gemini--pack bytes)))
                                         (reverse gemini--attachments))))
      (setq gemini--attachments nil))))

(provide 'gemini-attach)
;;; gemini-attach.el ends here
