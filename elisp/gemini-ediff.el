;;; gemini-ediff.el --- Review a proposal in ediff  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; A is the user's live buffer and B is the proposal, merged with whatever the
;; user has typed.  Accepting makes A read as B.  However else a review ends,
;; the proposal stays pending.

;;; Code:

(require 'ediff)
(require 'gemini-proposal)

(defcustom gemini-ediff-window-setup-function #'ediff-setup-windows-plain
  "The `ediff-window-setup-function' for reviews.
The default keeps the control panel in the same frame."
  :type 'function
  :group 'gemini)

(cl-defstruct (gemini--ediff (:copier nil))
  "One review in ediff."
  review a b control
  (coding nil :documentation "How B is encoded.")
  (offered nil :documentation "The text of B before the user changed it.")
  (seen nil :documentation "The text of A that B is up to date with.")
  (tick nil :documentation "The `buffer-chars-modified-tick' of A at that time.")
  (undo-tail nil :documentation "Where the undo step of this accept begins.")
  (restore nil :documentation "A function that puts A and the windows back.")
  (ending nil :documentation "Non-nil once the review is being closed."))

(defvar-local gemini--ediff nil
  "The review that this buffer is a part of.")

(defvar gemini-ediff-mode-map
  (let ((map (make-sparse-keymap)))
    (define-key map (kbd "C-c C-c") #'gemini-ediff-accept)
    (define-key map (kbd "C-c C-k") #'gemini-ediff-reject)
    (define-key map (kbd "C-c C-r") #'gemini-ediff-reject-with-reason)
    (define-key map [remap ediff-quit] #'gemini-ediff-quit)
    map)
  "Keys for the control panel and the proposal of a review.")

(define-minor-mode gemini-ediff-mode
  "Minor mode for the control panel and the proposal of a review.

\\{gemini-ediff-mode-map}"
  :interactive nil)

;;;; Starting

;;;###autoload
(defun gemini-ediff-latest-proposal ()
  "Review the project's latest pending proposal in ediff."
  (interactive)
  (gemini--ediff-start (or (car (gemini--reviews (gemini--root)))
                           (user-error "No proposal is pending"))))

(defun gemini--ediff-path (root path)
  "Review the proposal for PATH of ROOT in ediff."
  (gemini--ediff-start (car (gemini--reviews root "--" path))))

(defun gemini--ediff-start (review)
  "Open REVIEW, or go back to it if it is open."
  (let* ((file (gemini--review-file review))
         (visiting (find-buffer-visiting file))
         (open (and visiting (buffer-local-value 'gemini--ediff visiting))))
    (cond (open (with-current-buffer (gemini--ediff-control open) (ediff-recenter)))
          ((or (plist-get review :binary)
               (with-current-buffer (gemini--visit file) (string-search "\0" (gemini--text))))
           (gemini--review-unseen review))
          (t (gemini--ediff-open review (gemini--visit file) (not visiting))))))

(defun gemini--review-unseen (review)
  "Ask about REVIEW, whose file ediff cannot show."
  (let ((root (plist-get review :root)))
    (pcase (car (read-multiple-choice
                 (format "Binary file: %s %s%s?" (gemini--describe-kind review)
                         (plist-get review :name)
                         (if (plist-get review :conflict) ", over your own changes" ""))
                 '((?y "accept") (?n "reject") (?q "later"))))
      (?y (gemini--accept root (list `(:conflict nil ,@review))))
      (?n (gemini--reject root (list review) nil)))))

(defun gemini--ediff-open (review a opened)
  "Compare buffer A with REVIEW.  OPENED means A was visited for this."
  (let* ((merged (or (gemini--unpack review :merged) ""))
         (coding (with-current-buffer a
                   (if (string-empty-p merged) (gemini--coding) (gemini--coding-for merged))))
         (b (gemini--proposal-buffer review a (decode-coding-string merged coding)))
         (state (make-gemini--ediff :review review :a a :b b :coding coding
                                    :offered (with-current-buffer b (gemini--text))
                                    :restore (gemini--ediff-borrow review a opened)))
         (ediff-window-setup-function gemini-ediff-window-setup-function)
         (ignore-window-parameters t))
    (gemini--ediff-note-a state t)
    (unwind-protect
        (progn
          (select-window (seq-find (lambda (window) (not (window-parameter window 'window-side)))
                                   (cons (selected-window) (window-list))))
          (delete-other-windows)
          (set-window-dedicated-p nil nil)
          (ediff-buffers a b (list (lambda () (gemini--ediff-started state)))))
      (unless (gemini--ediff-control state) (gemini--ediff-clean-up state)))))

(defun gemini--proposal-buffer (review a text)
  "Return a buffer with TEXT, the proposal of REVIEW for buffer A.
The text is not trusted yet, so it gets no file name, mode hook or
local variable."
  (with-current-buffer (generate-new-buffer (format "*gemini proposal: %s*" (plist-get review :name)))
    (set-buffer-multibyte (buffer-local-value 'enable-multibyte-characters a))
    (let ((mode (buffer-local-value 'major-mode a)))
      (when (provided-mode-derived-p mode 'prog-mode 'text-mode 'conf-mode)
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
               (concat "Your file, which the proposal would " (gemini--describe-kind review) ".  "
                       (and (plist-get review :conflict) (propertize "CONFLICT  " 'face 'error))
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

(defun gemini--ediff-started (state)
  "Make the current control panel that of the review STATE."
  (setf (gemini--ediff-control state) (current-buffer))
  (setq-local ediff-keep-variants t)
  (add-hook 'pre-command-hook #'gemini--ediff-before-command nil t)
  (add-hook 'post-command-hook #'gemini--ediff-after-command nil t)
  (add-hook 'ediff-cleanup-hook #'gemini--ediff-leave-pending nil t)
  ;; At this depth ediff has cleaned up, and no longer moves windows.
  (add-hook 'ediff-quit-hook (lambda () (gemini--ediff-clean-up state)) 90 t)
  (dolist (buffer (list (current-buffer) (gemini--ediff-a state) (gemini--ediff-b state)))
    (with-current-buffer buffer
      (setq gemini--ediff state)
      (add-hook 'kill-buffer-hook #'gemini--ediff-abandon nil t)
      (unless (eq buffer (gemini--ediff-a state))
        (setq gemini--root (plist-get (gemini--ediff-review state) :root))
        (gemini-ediff-mode))))
  (when (> ediff-number-of-differences 0) (ediff-jump-to-difference 1)))

;;;; Typing in A during a review

(defun gemini--ediff-note-a (state &optional new-step)
  "Note that B of STATE is up to date with A.  With NEW-STEP, start an undo step."
  (with-current-buffer (gemini--ediff-a state)
    (unless (eql (gemini--ediff-tick state) (buffer-chars-modified-tick))
      (setf (gemini--ediff-seen state) (gemini--text)
            (gemini--ediff-tick state) (buffer-chars-modified-tick)))
    (when new-step (setf (gemini--ediff-undo-tail state) (list (gemini--undo-tail))))))

(defun gemini--ediff-catch-up (state)
  "Merge into B of STATE what the user has typed in A.  Return non-nil if any.
Otherwise accepting would take that typing back."
  (let ((a (gemini--ediff-a state))
        (b (gemini--ediff-b state))
        (pack (lambda (text) (gemini--pack (encode-coding-string text 'utf-8-unix)))))
    (unless (eql (gemini--ediff-tick state) (buffer-chars-modified-tick a))
      (let* ((answer (gemini--call (plist-get (gemini--ediff-review state) :root)
                                   (list :before (funcall pack (gemini--ediff-seen state))
                                         :current (funcall pack (with-current-buffer a (gemini--text)))
                                         :proposed (funcall pack (with-current-buffer b (gemini--text))))
                                   "proposals" "merge" "--json"))
             (text (decode-coding-string (gemini--unpack answer :merged) 'utf-8-unix))
             (typed (not (equal text (with-current-buffer b (gemini--text))))))
        (gemini--ediff-note-a state typed)
        (when typed
          (with-current-buffer b
            (gemini--replace-text text)
            (when (plist-get answer :conflict) (smerge-mode)))
          (with-current-buffer (gemini--ediff-control state) (ediff-update-diffs))
          t)))))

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

;;;; Ending

(defun gemini--ediff-state ()
  "Return the review that the current buffer is a part of."
  (or gemini--ediff (user-error "This is not a review")))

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

(defun gemini--ediff-conclude (state buffer &rest options)
  "End the review STATE with the file reading as BUFFER.
OPTIONS are for `gemini--decision'."
  (let* ((review (gemini--ediff-review state))
         (root (plist-get review :root))
         (a (gemini--ediff-a state))
         (untouched (and (eq buffer a)
                         (equal (with-current-buffer a (gemini--bytes))
                                (or (gemini--unpack review :current) ""))))
         (after (if untouched (gemini--unpack review :current) (gemini--ediff-result state buffer)))
         (decide (lambda ()
                   (apply #'gemini--decision review after
                          :undo-tail (gemini--ediff-undo-tail state) options)))
         ;; A buffer is changed while the review is open, so that an error loses
         ;; nothing.  A deletion kills it, and so must wait.
         (decision (and after (funcall decide))))
    (gemini--ediff-close state 'decided)
    (gemini--offer-next root (plist-get review :path)
                        (gemini--resolve root (list (or decision (funcall decide)))))))

(defun gemini-ediff-accept ()
  "Accept what remains of the proposal."
  (interactive)
  (let* ((state (gemini--ediff-state))
         (review (gemini--ediff-review state))
         (b (gemini--ediff-b state)))
    (gemini--ediff-catch-up state)
    (when (and (gemini--ediff-conflict-p b) (not (gemini--conflict-text-p review :current)))
      (user-error "Settle the conflict first: edit the proposal, or drop its hunks with a"))
    (when (or (not (plist-get review :conflict))
              (gemini--conflict-text-p review :merged)
              (y-or-n-p "This replaces your own change to the whole file.  Go on? "))
      (gemini--ediff-conclude state b))))

(defun gemini--conflict-text-p (review key)
  "Return non-nil if the text of REVIEW under KEY has conflict markers."
  (when-let* ((bytes (gemini--unpack review key)))
    (string-match-p gemini--conflict-marker (decode-coding-string bytes 'undecided))))

(defun gemini-ediff-reject (&optional reason)
  "Reject what remains of the proposal.  Hunks that were taken stay.
With a prefix argument, ask for a REASON to tell the model."
  (interactive (list (and current-prefix-arg (gemini--read-reason))))
  (let ((state (gemini--ediff-state)))
    (gemini--ediff-conclude state (gemini--ediff-a state) :rejected t :reason reason)))

(defun gemini-ediff-reject-with-reason (reason)
  "Reject what remains of the proposal, and tell the model REASON."
  (interactive (list (gemini--read-reason)))
  (gemini-ediff-reject reason))

(defun gemini-ediff-quit ()
  "Leave the proposal pending, as you have edited it."
  (interactive)
  (let* ((state (gemini--ediff-state))
         (review (gemini--ediff-review state)))
    (gemini--ediff-close state)
    (gemini--offer-next (plist-get review :root) (plist-get review :path)
                        (1- (plist-get review :pending)))))

(defun gemini--ediff-close (state &optional ending)
  "Quit the ediff of STATE without a question.  ENDING is why, if it is known."
  (setf (gemini--ediff-ending state) ending)
  (with-current-buffer (gemini--ediff-control state) (ediff-really-quit nil)))

(defun gemini--ediff-abandon ()
  "Close the review, one of whose buffers is being killed."
  (when (and gemini--ediff (not (gemini--ediff-ending gemini--ediff)))
    (save-current-buffer (gemini--ediff-close gemini--ediff))))

(defun gemini--ediff-leave-pending ()
  "Keep what the user has done to B, unless the review is decided."
  (let* ((state gemini--ediff)
         (review (gemini--ediff-review state))
         (b (gemini--ediff-b state)))
    (unless (or (gemini--ediff-ending state)
                (equal (gemini--ediff-offered state) (with-current-buffer b (gemini--text)))
                (gemini--ediff-conflict-p b))
      (let ((current (gemini--unpack review :current))
            (remaining (gemini--ediff-result state b)))
        (gemini--resolve (plist-get review :root)
                         (list (gemini--decision review current
                                                 :remaining (unless (equal remaining current) remaining))))))
    (setf (gemini--ediff-ending state) t)))

(defun gemini--ediff-clean-up (state)
  "Remove what is left of the review STATE."
  (when (buffer-live-p (gemini--ediff-a state))
    (with-current-buffer (gemini--ediff-a state)
      (setq gemini--ediff nil)
      (remove-hook 'kill-buffer-hook #'gemini--ediff-abandon t)))
  (kill-buffer (gemini--ediff-b state))
  (funcall (gemini--ediff-restore state)))

(defun gemini--offer-next (root path others)
  "Offer a key for the proposal of ROOT after PATH, if there are OTHERS."
  (if (<= others 0)
      (message "Review finished")
    (let ((map (make-sparse-keymap)))
      (define-key map "n" (lambda () (interactive) (gemini--ediff-next root path)))
      (set-transient-map map)
      (message "%d more to review: n for the next" others))))

(defun gemini--ediff-next (root path)
  "Review the proposal of ROOT that comes after PATH, newest first."
  (let* ((paths (reverse (mapcar (lambda (one) (plist-get one :path))
                                 (gemini--proposals root nil "list"))))
         (next (or (cadr (member path paths)) (car paths) (user-error "No proposal is pending"))))
    (gemini--ediff-path root next)))

(provide 'gemini-ediff)
;;; gemini-ediff.el ends here
