;;; gemini-buffers.el --- Buffers as the program sees them  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; The program sees a buffer as the bytes that saving it would write, and
;; answers in bytes.  So the two never have to agree on an encoding, and what
;; an edit does not name comes back as it was.
;;
;; The text of a buffer is not always what its file holds: the file may be
;; compressed, encrypted or an archive.  Such a buffer is never described to the
;; program and never saved by an accept, and plain text that is encrypted on
;; disk goes to the model only if the user says so.

;;; Code:

(require 'gemini-program)

(defvar auto-insert)
(defvar org-crypt-tag-matcher)
(declare-function org-at-encrypted-entry-p "org-crypt")
(declare-function org-end-of-meta-data "org")
(declare-function org-end-of-subtree "org")
(declare-function org-make-tags-matcher "org")
(declare-function org-scan-tags "org")

(defun gemini--editing-mode-p (mode)
  "Whether MODE is for editing code or prose, and not for viewing or running it."
  (seq-some (lambda (parent) (provided-mode-derived-p mode parent))
            '(prog-mode text-mode conf-mode)))

(defun gemini--one-line (text)
  "Return TEXT with a space for each run of control characters."
  (replace-regexp-in-string "[[:cntrl:]]+" " " text))

;;;; Bytes

(defun gemini--coding ()
  "Return the coding system of the current buffer, with nothing undecided."
  (let* ((coding (or buffer-file-coding-system 'undecided))
         (eol (coding-system-eol-type coding)))
    (coding-system-change-eol-conversion
     (if (memq (coding-system-base coding) '(undecided prefer-utf-8 us-ascii)) 'utf-8 coding)
     (if (integerp eol) eol 0))))

(defun gemini--text (&optional buffer)
  "Return all the text of BUFFER, by default the current one."
  (with-current-buffer (or buffer (current-buffer))
    (save-restriction
      (widen)
      (buffer-substring-no-properties (point-min) (point-max)))))

(defun gemini--line-position (line)
  "Return where LINE begins, whatever the narrowing."
  (save-excursion
    (save-restriction
      (widen)
      (goto-char (point-min))
      (forward-line (1- (max 1 line)))
      (point))))

(defun gemini--find-unencodable (text coding)
  "Return the first character of TEXT that CODING cannot hold, if any."
  (when-let* ((at (and (multibyte-string-p text)
                       (unencodable-char-position 0 (length text) coding nil text))))
    (aref text at)))

(defun gemini--encode (text coding)
  "Return TEXT encoded with CODING, or in UTF-8 if that would lose any of it."
  (encode-coding-string text (if (gemini--find-unencodable text coding)
                                 (coding-system-change-text-conversion coding 'utf-8)
                               coding)))

(defun gemini--bytes ()
  "Return the current buffer as saving it would write it."
  (gemini--encode (gemini--text) (gemini--coding)))

(defun gemini--require-encodable (coding)
  "Signal an error if CODING cannot hold the text of the current buffer."
  (when-let* ((char (gemini--find-unencodable (gemini--text) coding)))
    (user-error "%s: %s cannot hold %c; remove it, or give the file another coding with %s"
                (buffer-name) (coding-system-base coding) char
                (substitute-command-keys "\\[set-buffer-file-coding-system]"))))

(defun gemini--utf-8-p (bytes)
  "Return non-nil if BYTES are valid UTF-8, and not all ASCII."
  (let ((text (decode-coding-string bytes 'utf-8-unix)))
    (and (< (length text) (length bytes))
         (not (memq 'eight-bit (find-charset-string text))))))

(defun gemini--coding-for (bytes)
  "Return a coding system that decodes BYTES without loss.
It is the current buffer's, unless a proposal changes the encoding."
  (let ((own (gemini--coding)))
    (when (and (not (eq (coding-system-type own) 'utf-8))
               (gemini--utf-8-p bytes)
               (not (gemini--utf-8-p (encode-coding-string (gemini--text) own))))
      (setq own (coding-system-change-text-conversion own 'utf-8)))
    (seq-find (lambda (coding)
                (equal bytes (encode-coding-string (decode-coding-string bytes coding) coding)))
              (list own (coding-system-change-eol-conversion own 0) 'utf-8-unix)
              'raw-text-unix)))

(defun gemini--base64 (bytes)
  "Return BYTES as JSON carries them.  Nil stands for no file."
  (and bytes (base64-encode-string bytes t)))

(defun gemini--bytes-at (plist key)
  "Return the bytes that PLIST carries under KEY, or nil for no file."
  (when-let* ((packed (plist-get plist key)))
    (base64-decode-string packed)))

;;;; The project's buffers

(defun gemini--true-name (&optional buffer)
  "Return the true name of the file of BUFFER, by default the current one, if any."
  (with-current-buffer (or buffer (current-buffer))
    (and buffer-file-name (expand-file-name (or buffer-file-truename buffer-file-name)))))

(defun gemini--buffers-in (root)
  "Return the buffers that visit files in ROOT."
  (seq-filter (lambda (buffer)
                (with-current-buffer buffer
                  ;; Hosts are compared first, so that TRAMP connects to no other host.
                  (and buffer-file-name
                       (equal (file-remote-p buffer-file-name) (file-remote-p root))
                       (string-prefix-p root (gemini--true-name)))))
              (buffer-list)))

(defun gemini--repository-buffers (root)
  "Return the buffers that the program in ROOT is told of.
The program works on the whole repository, of which ROOT may be a part."
  (let ((project (gemini--project root)))
    ;; A remote one is looked for only once, since a timer must not wait for it.
    (unless (and (file-remote-p root) (gemini--project-repository project))
      (let ((found (or (locate-dominating-file root ".git") "~/")))
        (setf (gemini--project-repository project)
              (if (equal (file-local-name found) "~/") root (expand-file-name found)))))
    (gemini--buffers-in (gemini--project-repository project))))

(defun gemini--describe-buffers (root)
  "Return what the program needs to know of the buffers of ROOT."
  (vconcat
   (mapcan (lambda (buffer)
             (with-current-buffer buffer
               (unless (gemini--converted-p)
                 (let ((charset (coding-system-get (gemini--coding) :mime-charset)))
                   (list (gemini--fields
                          :path (gemini--path (gemini--true-name))
                          :charset (and charset (not (eq charset 'utf-8)) (symbol-name charset))
                          :content (and (buffer-modified-p) (gemini--base64 (gemini--bytes)))))))))
           (gemini--repository-buffers root))))

(defun gemini--uncache (folder)
  "Have TRAMP forget what it knows of the files in FOLDER, if that is remote."
  (when-let* (((file-remote-p folder))
              (handler (find-file-name-handler folder 'dired-uncache)))
    (funcall handler 'dired-uncache folder)))

(defun gemini--visit (file)
  "Return an up-to-date buffer for FILE, asking nothing of the user."
  (let ((enable-local-variables (and enable-local-variables :safe))
        (auto-insert nil))
    (with-current-buffer (or (find-buffer-visiting file) (find-file-noselect file t))
      (cond ((not (file-exists-p file))
             ;; Emacs makes the buffer read-only if the file's folder does not exist yet.
             (setq buffer-read-only nil))
            ((not (or (buffer-modified-p) (verify-visited-file-modtime)))
             (revert-buffer t t t)))
      (current-buffer))))

(defun gemini--require-one-version ()
  "Signal an error if the current buffer and its file have both changed."
  (when (and (buffer-modified-p) (not (verify-visited-file-modtime))
             (file-exists-p buffer-file-name))
    (user-error "%s has changed both here and on disk; save or revert it first" (buffer-name))))

(defun gemini--reveal ()
  "Show all of the current buffer's text as it is.
Narrowing, folds and link markup could each hide a change from the user.
Return a function that hides again what was hidden."
  (let ((buffer (current-buffer))
        (narrowing (and (buffer-narrowed-p) (list (point-min-marker) (point-max-marker))))
        (invisibility buffer-invisibility-spec)
        (selective selective-display)
        (cover (progn (widen) (make-overlay (point-min) (point-max) nil nil t))))
    (setq buffer-invisibility-spec nil
          selective-display nil)
    ;; A display property that does nothing outranks those that replace text.
    (overlay-put cover 'display '(raise 0))
    (overlay-put cover 'priority most-positive-fixnum)
    (add-hook 'jit-lock-functions #'decompose-region 90 t)
    (font-lock-flush)
    (lambda ()
      (delete-overlay cover)
      (when (buffer-live-p buffer)
        (with-current-buffer buffer
          (setq buffer-invisibility-spec invisibility
                selective-display selective)
          (remove-hook 'jit-lock-functions #'decompose-region t)
          (font-lock-flush)
          (when narrowing (apply #'narrow-to-region narrowing)))))))

;;;; Encrypted and converted files

(defconst gemini--encrypting-name "\\`\\(epa\\|age\\)-\\|crypt\\|vault\\|sops\\|gpg"
  "Matches the name of a file handler or a save hook that encrypts.")

(defun gemini--transformed-file-p (file)
  "Return the handler that decompresses or decrypts FILE, if it has one."
  ;; Without its folder, the name cannot match TRAMP's handler.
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

(defun gemini--converted-p ()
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

(provide 'gemini-buffers)
;;; gemini-buffers.el ends here
