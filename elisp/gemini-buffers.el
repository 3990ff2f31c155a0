;;; gemini-buffers.el --- Exchange the bytes of buffers with the agent  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; The program sees a buffer as the bytes that saving it would write, and
;; answers in bytes.  So the two never have to agree on an encoding, and what
;; an edit does not name comes back as it was.

;;; Code:

(require 'gemini-program)

(defcustom gemini-save-on-accept t
  "Whether accepting a proposal saves the buffer."
  :type 'boolean
  :group 'gemini)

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

(defun gemini--bytes (&optional coding)
  "Return the current buffer encoded with CODING, by default its own."
  (encode-coding-string (gemini--text) (or coding (gemini--coding))))

(defun gemini--coding-for (bytes)
  "Return a coding system that decodes BYTES without loss.
It is the current buffer's, unless a proposal changes the encoding."
  (let ((own (gemini--coding)))
    (seq-find (lambda (coding)
                (equal bytes (encode-coding-string (decode-coding-string bytes coding) coding)))
              (list own (coding-system-change-eol-conversion own 0) 'utf-8-unix)
              'raw-text-unix)))

(defun gemini--pack (bytes)
  "Return BYTES as JSON carries them.  Nil stands for no file."
  (if bytes (base64-encode-string bytes t) :null))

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

(defun gemini--described-buffers (root)
  "Return the buffers that the program in ROOT is told of.
Its project is the whole repository, of which ROOT may be a part."
  (gemini--project-buffers
   (let ((repository (locate-dominating-file root ".git")))
     (if (equal (file-local-name (or repository "~/")) "~/") root (expand-file-name repository)))))

(defun gemini--describe-buffers (root)
  "Return what the program needs to know of the buffers of ROOT."
  (vconcat
   (mapcar (lambda (buffer)
             (with-current-buffer buffer
               (let ((charset (coding-system-get (gemini--coding) :mime-charset)))
                 (gemini--present
                  :path (file-local-name (gemini--true-name))
                  :charset (and charset (not (eq charset 'utf-8)) (symbol-name charset))
                  :content (and (buffer-modified-p) (gemini--pack (gemini--bytes)))))))
           (gemini--described-buffers root))))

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

;;;; Changing a buffer

(defun gemini--replace-text (text)
  "Make the current buffer read TEXT, leaving point and markers where they fit."
  (let ((target (current-buffer))
        (multibyte enable-multibyte-characters))
    (with-temp-buffer
      (set-buffer-multibyte multibyte)
      (insert text)
      (let ((source (current-buffer)))
        (with-current-buffer target
          (save-restriction
            (widen)
            (replace-buffer-contents source 0.5)))))))

(defun gemini--join-undo (tail)
  "Make one undo step of every edit since `buffer-undo-list' was TAIL."
  (when (consp buffer-undo-list)
    (let ((rest buffer-undo-list)
          (entries nil))
      (while (and rest (not (eq rest tail)))
        (when (car rest) (push (car rest) entries))
        (pop rest))
      (when (eq rest tail)
        (setq buffer-undo-list (nconc (nreverse entries) tail))
        (undo-boundary)))))

(defun gemini--undo-tail ()
  "End the present undo step, and return a mark for `gemini--join-undo'."
  (undo-boundary)
  buffer-undo-list)

(defun gemini--put-bytes (bytes executable &optional undo-tail)
  "Make the current buffer hold BYTES, in one undo step, and save it.
EXECUTABLE is t or `:false' to change the file's mode.  The step
also takes in what has changed since UNDO-TAIL, a list of the
value of `gemini--undo-tail'."
  (let ((coding (gemini--coding-for bytes))
        (tail (if undo-tail (car undo-tail) (gemini--undo-tail))))
    (when buffer-read-only
      (user-error "%s is read-only; make it writable, and accept again" (buffer-name)))
    (gemini--replace-text
     (decode-coding-string
      bytes (if enable-multibyte-characters
                coding
              (coding-system-change-text-conversion coding 'raw-text))))
    (unless (eq coding (gemini--coding)) (set-buffer-file-coding-system coding t))
    (unless (file-exists-p buffer-file-name) (set-buffer-modified-p t))
    (when gemini-save-on-accept (gemini--save coding))
    (gemini--join-undo tail)
    (when (and executable (file-exists-p buffer-file-name))
      (let ((modes (file-modes buffer-file-name)))
        (set-file-modes buffer-file-name
                        (if (eq executable t)
                            (logior modes (ash (logand modes #o444) -2))
                          (logand modes (lognot #o111))))))))

(defun gemini--save (coding)
  "Save the current buffer in CODING, adding nothing and all at once."
  (let* ((file (gemini--true-name))
         (require-final-newline nil)
         ;; A formatter would change lines that the review never showed.
         (before-save-hook nil)
         (buffer-file-coding-system coding)
         (save-silently t)
         (file-preserve-symlinks-on-save t)
         ;; A rename cannot be half done, but would break hard links and ownership.
         (file-precious-flag (and (eql (file-nlinks file) 1)
                                  (file-ownership-preserved-p file t)
                                  (file-writable-p (file-name-directory file)))))
    (make-directory (file-name-directory file) t)
    (save-buffer)))

(provide 'gemini-buffers)
;;; gemini-buffers.el ends here
