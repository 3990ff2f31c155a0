;;; gemini-sides.el --- The two buffers of a review  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; Makes the proposal's buffer B, borrows the user's buffer A, and keeps B up
;; to date when the user types in A.

;;; Code:

(require 'gemini-change)
(require 'gemini-proposal)
(require 'gemini-reveal)
(cl-eval-when (compile) (require 'ediff))

(defconst gemini--conflict-marker "^\\(<<<<<<< yours\\|>>>>>>> proposal\\)\r?$"
  "Matches the first and last lines of a conflict.")

(cl-defstruct (gemini--ediff (:copier nil))
  "One review in ediff."
  root review a b control
  (a-coding nil :documentation "How A was encoded at the start.")
  (b-coding nil :documentation "How B is encoded, unless A's coding has changed since.")
  (opened nil :documentation "The text of A at the start.")
  (offered nil :documentation "The text of B at the start.")
  (own nil :documentation "The text of A without the hunks that were taken.")
  (unsaved nil :documentation "Non-nil if A has edits of the user's that its file may lack.")
  (seen nil :documentation "The text of A that B is up to date with.")
  (tick nil :documentation "The `buffer-chars-modified-tick' of A at that time.")
  (undo-mark nil :documentation "Where the undo step of this accept begins.")
  (restore nil :documentation "A function that puts A back as it was.")
  (place nil :documentation "The tab that the review has taken over, and its windows before.")
  (newer nil :documentation "Non-nil once the agent has revised the proposal.")
  (ending nil :documentation "Non-nil once the review is being closed."))

(defvar-local gemini--ediff nil
  "The review that this buffer is a part of.")

(defun gemini--text-of (buffer)
  "Return all the text of BUFFER."
  (with-current-buffer buffer (gemini--text)))

(defun gemini--proposal-buffer (review a text)
  "Return a buffer with TEXT, the proposal of REVIEW for buffer A.
The text is not trusted yet, so it gets no file name, mode hook or
local variable."
  (with-current-buffer (generate-new-buffer (format "*gemini proposal: %s*"
                                                    (gemini--printable (plist-get review :name))))
    (set-buffer-multibyte (buffer-local-value 'enable-multibyte-characters a))
    (let ((mode (buffer-local-value 'major-mode a)))
      (when (gemini--editing-mode-p mode)
        (with-demoted-errors "Highlighting the proposal: %S"
          (delay-mode-hooks (funcall mode))
          (setq delayed-mode-hooks nil)
          (font-lock-mode))))
    (let ((buffer-undo-list t)) (insert text))
    (gemini--reveal)
    (when (plist-get review :conflict) (smerge-mode))
    (setq header-line-format
          (gemini--describe-keys '(("b" . "take") ("a" . "drop") ("C-c C-c" . "accept rest")
                                   ("C-c C-k" . "reject rest") ("q" . "later")
                                   ("C-c C-a" . "remark"))))
    (current-buffer)))

(defun gemini--describe-proposal (review)
  "Say what REVIEW does, apart from its hunks."
  (string-join `(,(if (plist-get review :from)
                      (concat "rename to " (gemini--printable (plist-get review :name)))
                    (gemini--describe-kind review))
                 ,@(gemini--describe-notes review)
                 ,@(and (plist-get review :conflict) (list (propertize "CONFLICT" 'face 'error))))
               ", "))

(defun gemini--ediff-show-header (state &optional changed)
  "Say over A what the review STATE does, and how it was tested.
CHANGED means that accepting would no longer give what was tested."
  (let ((review (gemini--ediff-review state)))
    (with-current-buffer (gemini--ediff-a state)
      (setq header-line-format
            (replace-regexp-in-string
             "%" "%%" (concat "Your file.  Proposed: " (gemini--describe-proposal review) ", "
                              (gemini--describe-run review changed)
                              (and (gemini--ediff-newer state)
                                   ".  A newer revision is waiting")))))))

(defun gemini--current-tab ()
  "Return the number of the selected frame's current tab, if it has tabs."
  (cl-position 'current-tab (frame-parameter nil 'tabs) :key #'car))

(defun gemini--current-place ()
  "Return the selected tab, with its windows."
  (cons (gemini--current-tab) (current-window-configuration)))

(defun gemini--same-place-p (place)
  "Whether PLACE is the tab and the frame that are selected."
  (and (eq (window-configuration-frame (cdr place)) (selected-frame))
       (eql (or (car place) 0) (or (gemini--current-tab) 0))))

(defun gemini--restore-place (place)
  "Give PLACE its windows back, and stay in the tab and frame that are selected."
  (let ((frame (window-configuration-frame (cdr place)))
        (tab (gemini--current-tab)))
    (cond ((or (gemini--same-place-p place) (not (eq frame (selected-frame))))
           (when (frame-live-p frame) (set-window-configuration (cdr place) t)))
          ((< (or (car place) 0) (length (frame-parameter nil 'tabs)))
           (tab-bar-select-tab (1+ (or (car place) 0)))
           (set-window-configuration (cdr place))
           (tab-bar-select-tab (1+ tab))))))

(defun gemini--ediff-borrow (a visited)
  "Prepare buffer A for a review, and return a function to undo that.
It also kills A if it was VISITED for this."
  (with-current-buffer a
    (let ((registry (get-buffer "*Ediff Registry*"))
          (header header-line-format)
          (place (point-marker))
          (hide (gemini--reveal)))
      (lambda ()
        (when-let* ((leftover (and (not registry) (not ediff-session-registry)
                                   (get-buffer "*Ediff Registry*"))))
          (kill-buffer leftover))
        (funcall hide)
        (when (buffer-live-p a)
          (with-current-buffer a
            (setq header-line-format header)
            (goto-char place)
            (dolist (window (get-buffer-window-list nil nil t)) (set-window-point window place))
            (when (and visited (not (buffer-modified-p))) (kill-buffer))))))))

(defun gemini--ediff-conflict-p (buffer)
  "Return non-nil if BUFFER has conflict markers."
  (string-match-p gemini--conflict-marker (gemini--text-of buffer)))

;;;; Keeping the header true

(defun gemini--open-ediffs ()
  "Return the reviews that are open."
  (mapcan (lambda (control)
            (when-let* ((state (and (buffer-live-p control)
                                    (buffer-local-value 'gemini--ediff control))))
              (list state)))
          ediff-session-registry))

(defun gemini--ediff-outdate-runs (root _pending)
  "Stop calling the open reviews of ROOT tested, since its proposals have changed."
  (dolist (state (gemini--open-ediffs))
    (when (equal root (gemini--ediff-root state))
      (gemini--ediff-show-header state t)
      (gemini--ask-later root :marks
                         (list :paths
                               (vector (gemini--old-side (gemini--ediff-review state) :path)))
                         (lambda (answer) (gemini--ediff-note-revision state answer))))))

(defun gemini--ediff-note-revision (state answer)
  "Announce a newer revision than that of the review STATE, if ANSWER has one."
  (let ((review (gemini--ediff-review state))
        (revision (plist-get (car (plist-get answer :marks)) :revision)))
    (when (and revision (> revision (plist-get review :revision))
               (not (gemini--ediff-newer state)) (not (gemini--ediff-ending state)))
      (setf (gemini--ediff-newer state) t)
      (gemini--ediff-show-header state t)
      (message "Gemini has revised %s; what it added comes after this review"
               (gemini--printable (plist-get review :name))))))

(defun gemini--ediff-note-edit (&rest _)
  "Stop calling this buffer's review tested, unless a hunk is just being taken."
  (when (and gemini--ediff (not (eq this-command 'ediff-copy-B-to-A)))
    (gemini--ediff-show-header gemini--ediff t)))

(defun gemini--ediff-note-save ()
  "Stop calling open reviews tested, if another file of theirs was saved."
  (dolist (state (gemini--open-ediffs))
    (when (and (not (eq state gemini--ediff))
               (memq (current-buffer) (gemini--project-buffers (gemini--ediff-root state))))
      (gemini--ediff-show-header state t))))

;;;; What the service is told

(defun gemini--ediff-coding (state)
  "Return how B of STATE is to be encoded."
  (let ((now (with-current-buffer (gemini--ediff-a state) (gemini--coding))))
    (if (eq now (gemini--ediff-a-coding state)) (gemini--ediff-b-coding state) now)))

(defun gemini--ediff-sides (state)
  "Return the texts of the review STATE, but for those that the service knows."
  (let* ((review (gemini--ediff-review state))
         (a (gemini--ediff-a state))
         (coding (with-current-buffer a (gemini--coding)))
         (recoded (not (eq coding (gemini--ediff-a-coding state))))
         (own (gemini--ediff-own state))
         (file (gemini--text-of a))
         (proposal (gemini--text-of (gemini--ediff-b state)))
         (typed (or recoded (not (equal own (gemini--ediff-opened state)))))
         (pack (lambda (text coding)
                 ;; A new file that the user has emptied is no file.
                 (unless (and (string-empty-p text) (not (plist-get review :current)))
                   (gemini--pack (gemini--encode text coding))))))
    `( :revision ,(plist-get review :revision)
       :opened ,(plist-get review :current)
       ,@(and typed (list :own (funcall pack own coding)))
       ,@(and (not (equal file own)) (list :file (funcall pack file coding)))
       ,@(and (or typed (not (equal proposal (gemini--ediff-offered state))))
              (list :proposal (and (or (plist-get review :merged) (not (string-empty-p proposal)))
                                   (funcall pack proposal (gemini--ediff-coding state))))))))

;;;; Typing in A during a review

(defun gemini--ediff-note-a (state &optional new-step)
  "Note that B of STATE is up to date with A.  With NEW-STEP, start an undo step."
  (with-current-buffer (gemini--ediff-a state)
    (unless (eql (gemini--ediff-tick state) (buffer-chars-modified-tick))
      (setf (gemini--ediff-seen state) (gemini--text)
            (gemini--ediff-tick state) (buffer-chars-modified-tick)))
    (when new-step (setf (gemini--ediff-undo-mark state) (gemini--undo-mark)))))

(defun gemini--ediff-catch-up (state)
  "Merge into B of STATE what the user has typed in A.  Return non-nil if any.
Otherwise accepting would take that typing back."
  (let* ((a (gemini--ediff-a state))
         (b (gemini--ediff-b state))
         (typed (and (not (eql (gemini--ediff-tick state) (buffer-chars-modified-tick a)))
                     (not (equal (gemini--ediff-seen state) (gemini--text-of a))))))
    (when typed
      (when (with-current-buffer a (gemini--secret-p))
        (user-error "%s has decrypted text; encrypt it again to go on" (buffer-name a)))
      (let* ((pack (lambda (text) (gemini--pack (encode-coding-string text 'utf-8-emacs-unix))))
             (now (gemini--text-of a))
             (answer (gemini--ask (gemini--ediff-root state) :carry
                                  :before (funcall pack (gemini--ediff-seen state))
                                  :after (funcall pack now)
                                  :own (funcall pack (gemini--ediff-own state))
                                  :proposal (funcall pack (gemini--text-of b))))
             (unpack (lambda (key)
                       (decode-coding-string (gemini--unpack answer key) 'utf-8-emacs-unix))))
        (setf (gemini--ediff-own state) (funcall unpack :own)
              (gemini--ediff-seen state) now
              (gemini--ediff-unsaved state) (buffer-modified-p a)
              (gemini--ediff-undo-mark state) (with-current-buffer a (gemini--undo-mark)))
        (with-current-buffer b
          (gemini--replace-text (funcall unpack :proposal))
          (when (gemini--ediff-conflict-p b) (smerge-mode)))))
    typed))

(defun gemini--ediff-update (state)
  "If the user has typed in A, show the hunks of STATE afresh and return t."
  (when (gemini--ediff-catch-up state)
    (with-current-buffer (gemini--ediff-control state) (ediff-update-diffs))
    t))

(defun gemini--ediff-before-command ()
  "Bring B up to date before a command of the control panel."
  ;; An error in this hook would remove it, and let the command run all the same.
  (condition-case failure
      (when (and (gemini--ediff-update gemini--ediff)
                 (memq this-command '(ediff-copy-A-to-B ediff-copy-B-to-A)))
        (user-error "Your edits have moved the hunks; look again"))
    (error (unless (eq this-command 'gemini-ediff-quit) (setq this-command #'ignore))
           (message "%s" (error-message-string failure)))))

(defun gemini--ediff-after-command ()
  "Take what a command of the control panel did to A as a part of the review."
  (when (memq this-command '(ediff-copy-B-to-A ediff-restore-diff))
    (gemini--ediff-note-a gemini--ediff)))

(provide 'gemini-sides)
;;; gemini-sides.el ends here
