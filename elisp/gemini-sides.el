;;; gemini-sides.el --- The two buffers of a review  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; Makes the proposal's buffer B, borrows the user's buffer A, and keeps B up
;; to date when the user types in A.

;;; Code:

(require 'ediff)
(require 'gemini-proposal)

(cl-defstruct (gemini--ediff (:copier nil))
  "One review in ediff."
  review a b control
  (coding nil :documentation "How B is encoded.")
  (offered nil :documentation "The text of B before the user changed it.")
  (own nil :documentation "The text of A without the hunks that were taken.")
  (saved nil :documentation "The text of A at the start, if it had no unsaved edits.")
  (seen nil :documentation "The text of A that B is up to date with.")
  (tick nil :documentation "The `buffer-chars-modified-tick' of A at that time.")
  (undo-tail nil :documentation "Where the undo step of this accept begins.")
  (restore nil :documentation "A function that puts A and the windows back.")
  (ending nil :documentation "Non-nil once the review is being closed."))

(defvar-local gemini--ediff nil
  "The review that this buffer is a part of.")

(defun gemini--proposal-buffer (review a text)
  "Return a buffer with TEXT, the proposal of REVIEW for buffer A.
The text is not trusted yet, so it gets no file name, mode hook or
local variable."
  (with-current-buffer (generate-new-buffer (format "*gemini proposal: %s*"
                                                    (plist-get review :name)))
    (set-buffer-multibyte (buffer-local-value 'enable-multibyte-characters a))
    (let ((mode (buffer-local-value 'major-mode a)))
      (when (gemini--editing-mode-p mode)
        (with-demoted-errors "Highlighting the proposal: %S"
          (delay-mode-hooks (funcall mode))
          (setq delayed-mode-hooks nil)
          (font-lock-mode))))
    (let ((buffer-undo-list t)) (insert text))
    (when (plist-get review :conflict) (smerge-mode))
    (setq header-line-format
          (mapconcat (pcase-lambda (`(,key . ,action))
                       (concat (propertize key 'face 'help-key-binding) " " action))
                     '(("b" . "take") ("a" . "drop") ("C-c C-c" . "accept rest")
                       ("C-c C-k" . "reject rest") ("q" . "later") ("C-c C-v" . "revise"))
                     "  "))
    (current-buffer)))

(defun gemini--ediff-borrow (review a opened)
  "Prepare buffer A for REVIEW, and return a function to undo that.
It also restores the windows, and kills A if it was OPENED for this."
  (let ((windows (current-window-configuration))
        (registry (get-buffer "*Ediff Registry*")))
    (with-current-buffer a
      (let ((header header-line-format)
            (narrowing (and (buffer-narrowed-p) (list (point-min-marker) (point-max-marker)))))
        (widen)
        (setq header-line-format
              (string-replace
               "%" "%%"
               (concat "Your file.  Proposed: " (gemini--describe-kind review) ", "
                       (and (plist-get review :conflict) (propertize "CONFLICT, " 'face 'error))
                       (gemini--describe-run review))))
        (lambda ()
          (set-window-configuration windows)
          (when-let* ((leftover (and (not registry) (not ediff-session-registry)
                                     (get-buffer "*Ediff Registry*"))))
            (kill-buffer leftover))
          (when (buffer-live-p a)
            (with-current-buffer a
              (setq header-line-format header)
              (when narrowing (apply #'narrow-to-region narrowing))
              (when (and opened (not (buffer-modified-p))) (kill-buffer)))))))))

(defun gemini--ediff-result (state buffer)
  "Return BUFFER of STATE as the bytes of a file, or nil for no file."
  (with-current-buffer buffer
    (save-restriction
      (widen)
      (let ((review (gemini--ediff-review state))
            (coding (gemini--ediff-coding state)))
        (when-let* ((at (unencodable-char-position (point-min) (point-max) coding)))
          (user-error "The file is in %s, which cannot hold %c" coding (char-after at)))
        (cond ((equal (gemini--text) (gemini--ediff-offered state)) (gemini--unpack review :merged))
              ((and (zerop (buffer-size)) (not (plist-get review :current))) nil)
              (t (gemini--bytes coding)))))))

(defun gemini--ediff-conflict-p (buffer)
  "Return non-nil if BUFFER has conflict markers."
  (with-current-buffer buffer (string-match-p gemini--conflict-marker (gemini--text))))

;;;; Typing in A during a review

(defun gemini--ediff-note-a (state &optional new-step)
  "Note that B of STATE is up to date with A.  With NEW-STEP, start an undo step."
  (with-current-buffer (gemini--ediff-a state)
    (unless (eql (gemini--ediff-tick state) (buffer-chars-modified-tick))
      (setf (gemini--ediff-seen state) (gemini--text)
            (gemini--ediff-tick state) (buffer-chars-modified-tick)))
    (when new-step (setf (gemini--ediff-undo-tail state) (list (gemini--undo-tail))))))

(defun gemini--ediff-carry-typing (state text)
  "Return TEXT with what the user has typed in A of STATE merged into it."
  (let ((pack (lambda (string) (gemini--pack (encode-coding-string string 'utf-8-unix)))))
    (thread-first
      (gemini--call (plist-get (gemini--ediff-review state) :root)
                    (list :before (funcall pack (gemini--ediff-seen state))
                          :current (funcall pack (with-current-buffer (gemini--ediff-a state)
                                                   (gemini--text)))
                          :proposed (funcall pack text))
                    "proposals" "merge" "--json")
      (gemini--unpack :merged)
      (decode-coding-string 'utf-8-unix))))

(defun gemini--ediff-note-typing (state old new)
  "Put the typing that turned B of STATE from OLD to NEW into its review.
It is the user's own: no edit of the proposal, and nothing to undo."
  (let ((own (gemini--ediff-carry-typing state (gemini--ediff-own state)))
        (put (lambda (key text coding)
               (setf (gemini--ediff-review state)
                     (cl-list* key (gemini--pack (encode-coding-string text coding))
                               (gemini--ediff-review state))))))
    (unless (string-match-p gemini--conflict-marker (concat own new))
      (setf (gemini--ediff-own state) own)
      (funcall put :current own (with-current-buffer (gemini--ediff-a state) (gemini--coding)))
      (when (equal old (gemini--ediff-offered state))
        (setf (gemini--ediff-offered state) new)
        (funcall put :merged new (gemini--ediff-coding state))))))

(defun gemini--ediff-catch-up (state)
  "Merge into B of STATE what the user has typed in A.  Return non-nil if any.
Otherwise accepting would take that typing back."
  (let ((a (gemini--ediff-a state))
        (b (gemini--ediff-b state)))
    (unless (eql (gemini--ediff-tick state) (buffer-chars-modified-tick a))
      (let* ((old (with-current-buffer b (gemini--text)))
             (new (gemini--ediff-carry-typing state old))
             (typed (not (equal old new))))
        (when typed
          (gemini--ediff-note-typing state old new)
          (with-current-buffer b (gemini--replace-text new))
          (when (gemini--ediff-conflict-p b) (with-current-buffer b (smerge-mode)))
          (with-current-buffer (gemini--ediff-control state) (ediff-update-diffs)))
        (gemini--ediff-note-a state typed)
        typed))))

(defun gemini--ediff-before-command ()
  "Bring B up to date before a command of the control panel."
  (when (and (gemini--ediff-catch-up gemini--ediff)
             (memq this-command '(ediff-copy-A-to-B ediff-copy-B-to-A)))
    (setq this-command #'ignore)
    (message "Your edits have moved the hunks; look again")))

(defun gemini--ediff-after-command ()
  "Take what a command of the control panel did to A as a part of the review."
  (when (memq this-command '(ediff-copy-B-to-A ediff-restore-diff))
    (gemini--ediff-note-a gemini--ediff)))

(provide 'gemini-sides)
;;; gemini-sides.el ends here
