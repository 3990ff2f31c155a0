;;; gemini-secret.el --- Know which buffers are not their files  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; The text of a buffer is not always what its file holds: the file may be
;; compressed, encrypted or an archive.  Such a buffer is never described to the
;; program and never saved by an accept, and plain text that is encrypted on
;; disk goes to the model only if the user says so.

;;; Code:

(require 'seq)
(require 'subr-x)

(defvar org-crypt-tag-matcher)
(declare-function org-at-encrypted-entry-p "org-crypt")
(declare-function org-end-of-meta-data "org")
(declare-function org-end-of-subtree "org")
(declare-function org-make-tags-matcher "org")
(declare-function org-scan-tags "org")

(defconst gemini--encrypting-name "\\`\\(epa\\|age\\)-\\|crypt\\|vault\\|sops\\|gpg"
  "Matches the name of a file handler or a save hook that encrypts.")

(defun gemini--transformed-file-p (file)
  "Return the handler that decodes FILE for its buffer, if it has one."
  ;; Only the last part of the name is asked about, which leaves out TRAMP.
  (and file (find-file-name-handler (file-name-nondirectory file) 'insert-file-contents)))

(defun gemini--encrypts-p (function)
  "Return non-nil if FUNCTION, going by its name, encrypts."
  (and (symbolp function) (string-match-p gemini--encrypting-name (symbol-name function))))

(defun gemini--plain-entry-p ()
  "Return non-nil if the Org entry at point has a body that is not encrypted."
  (and (not (org-at-encrypted-entry-p))
       (< (save-excursion (org-end-of-meta-data 'standard) (point))
          (save-excursion (org-end-of-subtree t) (point)))))

(defun gemini--decrypted-entry-p ()
  "Return non-nil if this Org buffer has an org-crypt entry in plain text."
  (when (featurep 'org-crypt)
    (save-excursion
      (save-restriction
        (widen)
        ;; Org marks what it has decrypted, also in an entry that has no tag.
        (or (text-property-not-all (point-min) (point-max) 'org-crypt-text nil)
            (memq t (org-scan-tags #'gemini--plain-entry-p
                                   (cdr (org-make-tags-matcher org-crypt-tag-matcher)) nil)))))))

(defun gemini--secret-p ()
  "Return non-nil if the current buffer has text that is encrypted on disk."
  (with-current-buffer (or (buffer-base-buffer) (current-buffer))
    (or (gemini--encrypts-p (gemini--transformed-file-p buffer-file-name))
        (if (derived-mode-p 'org-mode)
            (gemini--decrypted-entry-p)
          (seq-some (lambda (hook)
                      (and (local-variable-p hook)
                           (seq-some #'gemini--encrypts-p (symbol-value hook))))
                    '(before-save-hook write-contents-functions write-file-functions))))))

(defun gemini--secret-file-p (file)
  "Return non-nil if visiting FILE gives text that is encrypted on disk."
  (if-let* ((buffer (find-buffer-visiting file)))
      (with-current-buffer buffer (gemini--secret-p))
    (gemini--encrypts-p (gemini--transformed-file-p file))))

(defun gemini--unlike-file-p ()
  "Return non-nil if saving the current buffer would write other than its text."
  (or (gemini--transformed-file-p buffer-file-name)
      buffer-file-format
      (derived-mode-p 'archive-mode 'tar-mode 'hexl-mode 'doc-view-mode 'image-mode)
      (gemini--secret-p)))

(defun gemini--confirm-sending ()
  "Signal an error if the current buffer is secret, unless the user agrees."
  (unless (or (not (gemini--secret-p))
              (yes-or-no-p (format "%s has decrypted text.  Send it to the model? " (buffer-name))))
    (user-error "Nothing was sent")))

(provide 'gemini-secret)
;;; gemini-secret.el ends here
