;;; gemini-ediff.el --- Review a proposal in ediff  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; A is the user's live buffer and B is the proposal, merged with whatever the
;; user has typed.  Accepting makes A read as B.  However else a review ends,
;; the proposal stays pending.

;;; Code:

(require 'gemini-sides)

(defcustom gemini-ediff-window-setup-function #'ediff-setup-windows-plain
  "The `ediff-window-setup-function' for reviews.
The default keeps the control panel in the same frame."
  :type 'function
  :group 'gemini)

(defvar gemini-ediff-mode-map
  (let ((map (make-sparse-keymap)))
    (define-key map (kbd "C-c C-c") #'gemini-ediff-accept)
    (define-key map (kbd "C-c C-k") #'gemini-ediff-reject)
    (define-key map (kbd "C-c C-r") #'gemini-ediff-reject-with-reason)
    (define-key map [remap ediff-quit] #'gemini-ediff-quit)
    (define-key map [remap ediff-swap-buffers] #'undefined)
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
  (with-current-buffer a (gemini--require-one-version))
  (let* ((merged (or (gemini--unpack review :merged) ""))
         (own (with-current-buffer a (gemini--text)))
         (coding (with-current-buffer a
                   (if (string-empty-p merged) (gemini--coding) (gemini--coding-for merged))))
         (b (gemini--proposal-buffer review a (decode-coding-string merged coding)))
         (state (make-gemini--ediff :review review :a a :b b :coding coding
                                    :own own :saved (and (not (buffer-modified-p a)) own)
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

;;;; Ending

(defun gemini--ediff-state ()
  "Return the review that the current buffer is a part of."
  (or gemini--ediff (user-error "This is not a review")))

(defun gemini--ediff-check-disk (state)
  "Start the review STATE afresh, with an error, if its file has changed on disk."
  (let* ((review (gemini--ediff-review state))
         (a (gemini--ediff-a state))
         (file (buffer-file-name a)))
    (unless (or (verify-visited-file-modtime a)
                (not (or (plist-get review :current) (file-exists-p file))))
      (with-current-buffer a
        ;; Hunks that were taken are still in B, so only typing could be lost.
        (when (and (gemini--ediff-saved state)
                   (equal (gemini--ediff-saved state) (gemini--ediff-own state)))
          (set-buffer-modified-p nil))
        (gemini--require-one-version))
      (gemini--ediff-close state)
      (gemini--ediff-path (plist-get review :root) (plist-get review :path))
      (user-error "The file has changed on disk; look again"))))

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
                        (gemini--resolve root (list (or decision (funcall decide))))
                        "Review finished")))

(defun gemini-ediff-accept ()
  "Accept what remains of the proposal."
  (interactive)
  (let* ((state (gemini--ediff-state))
         (review (gemini--ediff-review state))
         (b (gemini--ediff-b state)))
    (gemini--ediff-catch-up state)
    (gemini--ediff-check-disk state)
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
    (gemini--ediff-catch-up state)
    (gemini--ediff-check-disk state)
    (gemini--ediff-conclude state (gemini--ediff-a state) :rejected t :reason reason)))

(defun gemini-ediff-reject-with-reason (reason)
  "Reject what remains of the proposal, and tell the model REASON."
  (interactive (list (gemini--read-reason)))
  (gemini-ediff-reject reason))

(defun gemini-ediff-quit ()
  "Leave the proposal pending, as you have edited it."
  (interactive)
  (let* ((state (gemini--ediff-state))
         (review (gemini--ediff-review state))
         (taken (not (equal (gemini--ediff-own state) (gemini--ediff-seen state)))))
    (gemini--ediff-close state)
    (gemini--offer-next (plist-get review :root) (plist-get review :path)
                        (1- (plist-get review :pending))
                        (if taken
                            (format "Left pending, with the hunks that you took unsaved in %s"
                                    (buffer-name (gemini--ediff-a state)))
                          "Left pending"))))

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
                (equal (gemini--ediff-offered state) (with-current-buffer b (gemini--text))))
      (let ((current (gemini--unpack review :current))
            (remaining (gemini--ediff-result state b)))
        (gemini--resolve (plist-get review :root)
                         (list (gemini--decision review current
                                                 :remaining (unless (equal remaining current)
                                                              remaining))))))
    (setf (gemini--ediff-ending state) t)))

(defun gemini--ediff-clean-up (state)
  "Remove what is left of the review STATE."
  (when (buffer-live-p (gemini--ediff-a state))
    (with-current-buffer (gemini--ediff-a state)
      (setq gemini--ediff nil)
      (remove-hook 'kill-buffer-hook #'gemini--ediff-abandon t)))
  (kill-buffer (gemini--ediff-b state))
  (funcall (gemini--ediff-restore state)))

(defun gemini--offer-next (root path others news)
  "Offer a key for the proposal of ROOT after PATH, if there are OTHERS.
Say NEWS in any case."
  (if (<= others 0)
      (message "%s" news)
    (let ((map (make-sparse-keymap)))
      (define-key map "n" (lambda () (interactive) (gemini--ediff-next root path)))
      (set-transient-map map)
      (message "%s.  %d more to review: n for the next" news others))))

(defun gemini--ediff-next (root path)
  "Review the proposal of ROOT that comes after PATH, newest first."
  (let* ((paths (reverse (mapcar (lambda (one) (plist-get one :path))
                                 (gemini--proposals root nil "list"))))
         (next (or (cadr (member path paths)) (car paths) (user-error "No proposal is pending"))))
    (gemini--ediff-path root next)))

(provide 'gemini-ediff)
;;; gemini-ediff.el ends here
