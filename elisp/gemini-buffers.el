;;; gemini-buffers.el --- Exchange the bytes of buffers with the agent  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; The program sees a buffer as the bytes that saving it would write, and
;; answers in bytes.  So the two never have to agree on an encoding, and what
;; an edit does not name comes back as it was.

;;; Code:

(require 'gemini-program)
(require 'gemini-secret)

(defvar auto-insert)

(defun gemini--editing-mode-p (mode)
  "Whether MODE is for editing code or prose, and not for viewing or running it."
  (seq-some (lambda (parent) (provided-mode-derived-p mode parent))
            '(prog-mode text-mode conf-mode)))

;;;; Bytes

(defun gemini--coding ()
  "Return the coding system of the current buffer, with nothing undecided."
  (let* ((coding (or buffer-file-coding-system 'undecided))
         (eol (coding-system-eol-type coding)))
    (coding-system-change-eol-conversion
     (if (memq (coding-system-base coding) '(undecided prefer-utf-8 us-ascii)) 'utf-8 coding)
     (if (integerp eol) eol 0))))

(defun gemini--text ()
  "Return all the text of the current buffer."
  (save-restriction
    (widen)
    (buffer-substring-no-properties (point-min) (point-max))))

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

(defun gemini--pack (bytes)
  "Return BYTES as JSON carries them.  Nil stands for no file."
  (and bytes (base64-encode-string bytes t)))

(defun gemini--unpack (plist key)
  "Return the bytes that PLIST carries under KEY, or nil for no file."
  (when-let* ((packed (plist-get plist key)))
    (base64-decode-string packed)))

;;;; The project's buffers

(defun gemini--true-name ()
  "Return the true name of the current buffer's file, if it has one."
  (and buffer-file-name (expand-file-name (or buffer-file-truename buffer-file-name))))

(defun gemini--project-buffers (root)
  "Return the buffers that visit files in ROOT."
  (seq-filter (lambda (buffer)
                (with-current-buffer buffer
                  ;; Comparing hosts first keeps other connections closed.
                  (and buffer-file-name
                       (equal (file-remote-p buffer-file-name) (file-remote-p root))
                       (string-prefix-p root (gemini--true-name)))))
              (buffer-list)))

(defvar gemini--repositories nil
  "An alist of projects and the repositories that they are a part of.")

(defun gemini--described-buffers (root)
  "Return the buffers that the program in ROOT is told of.
Its project is the whole repository, of which ROOT may be a part."
  (unless (and (file-remote-p root) (assoc root gemini--repositories))
    ;; A remote one is looked for only once, since a timer must not wait for it.
    (let ((found (or (locate-dominating-file root ".git") "~/")))
      (setf (alist-get root gemini--repositories nil nil #'equal)
            (if (equal (file-local-name found) "~/") root (expand-file-name found)))))
  (gemini--project-buffers (cdr (assoc root gemini--repositories))))

(defun gemini--describe-buffers (root)
  "Return what the program needs to know of the buffers of ROOT."
  (vconcat
   (mapcan (lambda (buffer)
             (with-current-buffer buffer
               (unless (gemini--unlike-file-p)
                 (let ((charset (coding-system-get (gemini--coding) :mime-charset)))
                   (list (gemini--present
                          :path (gemini--path (gemini--true-name))
                          :charset (and charset (not (eq charset 'utf-8)) (symbol-name charset))
                          :content (and (buffer-modified-p) (gemini--pack (gemini--bytes)))))))))
           (gemini--described-buffers root))))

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
             ;; Emacs protects a new file whose folder is still to be made.
             (setq buffer-read-only nil))
            ((not (or (buffer-modified-p) (verify-visited-file-modtime)))
             (revert-buffer t t t)))
      (current-buffer))))

(defun gemini--require-one-version ()
  "Signal an error if the current buffer and its file have both changed."
  (when (and (buffer-modified-p) (not (verify-visited-file-modtime))
             (file-exists-p buffer-file-name))
    (user-error "%s has changed both here and on disk; save or revert it first" (buffer-name))))

(provide 'gemini-buffers)
;;; gemini-buffers.el ends here
