;;; gemini-save.el --- Change and save a buffer for an accept  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; An accept is one undo step, and its file gets exactly the bytes that were
;; reviewed, whatever the user's hooks would make of them.

;;; Code:

(require 'gemini-buffers)

(defcustom gemini-save-on-accept t
  "Whether accepting a proposal saves the buffer.
Such a save skips `before-save-hook', so that the file gets what you
reviewed; see `gemini-format-function'.  If nil, an accepted change waits
in its file's buffer.  Deletions, moves and binary files cannot wait."
  :type 'boolean
  :group 'gemini)

(defvar apheleia-mode)

(defun gemini--count-same (a b)
  "Return how many characters the strings A and B both begin with."
  (let ((result (compare-strings a nil nil b nil nil)))
    (if (eq result t) (length a) (1- (abs result)))))

(defun gemini--replace-text (text)
  "Make the current buffer read TEXT, leaving point and markers where they fit."
  (let* ((target (current-buffer))
         (multibyte enable-multibyte-characters)
         (old (gemini--text)))
    (with-temp-buffer
      (set-buffer-multibyte multibyte)
      (insert text)
      ;; Emacs is very slow to find what two texts outside ASCII share, so it gets only the rest.
      (let* ((source (current-buffer))
             (new (buffer-string))
             (head (gemini--count-same old new))
             (tail (gemini--count-same (reverse (substring old head))
                                       (reverse (substring new head)))))
        (narrow-to-region (1+ head) (- (point-max) tail))
        (with-current-buffer target
          (save-restriction
            (widen)
            (let ((folds (seq-filter #'gemini--line-fold-p (overlays-in (point-min) (point-max)))))
              (save-excursion
                (save-restriction
                  (narrow-to-region (1+ head) (- (point-max) tail))
                  (replace-buffer-contents source 0.5)))
              (mapc #'gemini--extend-fold folds))))))))

(defun gemini--line-fold-p (overlay)
  "Return non-nil if OVERLAY hides text up to the end of a line."
  (and (overlay-get overlay 'invisible) (memq (char-after (overlay-end overlay)) '(?\n nil))))

(defun gemini--extend-fold (overlay)
  "Have OVERLAY reach the end of its line again, whose last words may be new."
  (when (overlay-buffer overlay)
    (move-overlay overlay (overlay-start overlay)
                  (save-excursion (goto-char (overlay-end overlay)) (line-end-position)))))

(defun gemini--undo-mark ()
  "End the present undo step, and return a mark for `gemini--join-undo'."
  (undo-boundary)
  (list buffer-undo-list))

(defun gemini--join-undo (mark)
  "Make one undo step of every edit since MARK."
  (when (consp buffer-undo-list)
    (let ((tail (car mark))
          (rest buffer-undo-list)
          (entries nil))
      (while (and rest (not (eq rest tail)))
        (when (car rest) (push (car rest) entries))
        (pop rest))
      (when (eq rest tail)
        (setq buffer-undo-list (nconc (nreverse entries) tail))
        (undo-boundary)))))

(defun gemini--put-bytes (bytes &optional undo-mark)
  "Make the current buffer hold BYTES, in one undo step, and save it.
The step also takes in what has changed since UNDO-MARK.  If saving
fails, the buffer is as it was."
  (let ((coding (gemini--coding-for bytes))
        (mark (or undo-mark (gemini--undo-mark)))
        (is-new-coding nil))
    (atomic-change-group
      (gemini--replace-text
       (decode-coding-string
        bytes (if enable-multibyte-characters
                  coding
                (coding-system-change-text-conversion coding 'raw-text))))
      (setq is-new-coding (not (eq coding (gemini--coding))))
      (when (or is-new-coding (not (file-exists-p buffer-file-name))) (set-buffer-modified-p t))
      (cond ((not gemini-save-on-accept))
            ((gemini--secret-p)
             (display-warning 'gemini (format "%s now has an entry to encrypt, so it was not saved"
                                              (buffer-name))))
            (t (gemini--save-as-reviewed coding))))
    (when is-new-coding (set-buffer-file-coding-system coding t 'nomodify))
    (gemini--join-undo mark)))

(defun gemini--save-as-reviewed (coding)
  "Save the current buffer in CODING, and let no hook change a line of it."
  (let ((text (gemini--text)))
    (gemini--save coding)
    ;; Language servers and mode lines need to hear of the save, but a formatter may listen too.
    (let ((apheleia-mode nil)
          (written (gemini--file-stamp))
          (modes (file-modes (gemini--true-name))))
      (with-demoted-errors "After saving: %S" (run-hooks 'after-save-hook))
      (unless (and (equal written (gemini--file-stamp)) (equal text (gemini--text)))
        (set-visited-file-modtime)
        (gemini--replace-text text)
        (set-buffer-modified-p t)
        (gemini--save coding))
      (unless (eql modes (file-modes (gemini--true-name)))
        (set-file-modes (gemini--true-name) modes)))))

(defun gemini--file-stamp ()
  "Return a value that is another after each write to this buffer's file."
  (let ((attributes (file-attributes (gemini--true-name))))
    (list (file-attribute-modification-time attributes) (file-attribute-size attributes))))

(defun gemini--save (coding)
  "Save the current buffer in CODING, all at once and with no hook."
  (let* ((file (gemini--true-name))
         (require-final-newline nil)
         (before-save-hook nil)
         (write-file-functions nil)
         (write-contents-functions nil)
         (after-save-hook nil)
         (buffer-file-coding-system coding)
         (coding-system-for-write coding)
         (save-silently t)
         (file-preserve-symlinks-on-save t)
         ;; A rename cannot be half done, but would break hard links and ownership.
         (file-precious-flag (and (eql (file-nlinks file) 1)
                                  (file-ownership-preserved-p file t)
                                  (file-writable-p (file-name-directory file)))))
    (unless (file-directory-p (file-name-directory file))
      (make-directory (file-name-directory file) t)
      (gemini--uncache (file-name-directory file)))
    (save-buffer)
    ;; TRAMP has noted the time of the file, but goes by that of a link to it.
    (when (and (file-remote-p file) (not (equal file buffer-file-name)))
      (set-visited-file-modtime))))

(defun gemini--follow-file (file)
  "Bring the current buffer in line with FILE, which the program has written.
It is the buffer's own file, or where that has been moved to.  If
there is no such file any more, kill the buffer."
  (set-buffer-modified-p nil)
  (let ((enable-local-variables (and enable-local-variables :safe))
        (revert-without-query '(""))
        (other (find-buffer-visiting file)))
    (cond ((not (file-regular-p file)) (kill-buffer))
          (t (unless (eq other (current-buffer))
               (when other (kill-buffer other))
               (set-visited-file-name file t t))
             ;; Hexl asks before it throws the undo list away, as it is about to.
             (if (derived-mode-p 'hexl-mode)
                 (let ((buffer-undo-list t)) (revert-buffer t t t))
               (revert-buffer t t t))))))

(provide 'gemini-save)
;;; gemini-save.el ends here
