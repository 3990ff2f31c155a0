;;; gemini-ediff.el --- Reviewing a proposal in ediff  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; A is the user's live buffer and B is the proposal, merged with whatever the
;; user has typed.  Accepting makes A read as B.  However else a review ends,
;; the proposal stays pending.
;;
;; Until then, what the user does is only in the review's buffers.  The service is
;; told of it, and gives the check for the header line and the remarks for the hunks.

;;; Code:

(require 'gemini-accept)
;; The first review loads it.
(cl-eval-when (compile) (require 'ediff))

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
    (define-key map (kbd "C-c C-a") 'gemini-remark)
    (define-key map (kbd "C-c C-v") 'gemini-revise-hunk)
    (define-key map (kbd "C-c C-x") #'gemini-ediff-check-without)
    (define-key map (kbd "C-c C-t") #'gemini-ediff-check)
    (define-key map [remap ediff-quit] #'gemini-ediff-quit)
    (define-key map [remap ediff-swap-buffers] #'undefined)
    map)
  "Keys for the control panel and the proposal of a review.")

(define-minor-mode gemini-ediff-mode
  "Minor mode for the control panel and the proposal of a review.

\\{gemini-ediff-mode-map}"
  :interactive nil)

(defvar gemini--ediff-inhibit-offer nil
  "Non-nil while a review is ended only to open the next, so no key is offered.")

(defconst gemini--conflict-marker "^\\(<<<<<<< yours\\|>>>>>>> proposal\\)\r?$"
  "Matches the first and last lines of a conflict.")

(cl-defstruct (gemini--ediff (:copier nil))
  "One review in ediff."
  task review a b control
  (a-coding nil :documentation "How A was encoded at the start.")
  (b-coding nil :documentation "How B is encoded, unless A's coding has changed since.")
  (opened nil :documentation "The text of A at the start.")
  (offered nil :documentation "The text of B at the start.")
  (own nil :documentation "The text of A without the hunks that were taken.")
  (unsaved nil :documentation "Non-nil if A has edits of the user's that its file may lack.")
  (synced nil :documentation "The text of A that B is up to date with.")
  (undo-handle nil :documentation "Where the undo step of this accept begins.")
  (restore nil :documentation "A function that puts A back as it was.")
  (layout nil :documentation "The tab that the review has taken over, and its windows before.")
  (checked nil :documentation "A plist whose :lastRun is of B as it is now, if that is known.")
  (timer nil :documentation "The timer that will have B checked.")
  (newer nil :documentation "Non-nil once the agent has revised the proposal.")
  (ending nil :documentation "Non-nil once the review is being closed."))

(defvar-local gemini--ediff nil
  "The review that this buffer is a part of.")

(defun gemini--ediff-conflict-p (buffer)
  "Return non-nil if BUFFER has conflict markers."
  (string-match-p gemini--conflict-marker (gemini--text buffer)))

(defun gemini--ediff-text (side &optional number)
  "Return the text on SIDE of this panel's difference NUMBER, or the selected one."
  (unless (ediff-valid-difference-p number) (user-error "No hunk is selected"))
  (ediff-get-region-contents (or number ediff-current-difference) side ediff-control-buffer))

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
         (file (gemini--text a))
         (proposal (gemini--text (gemini--ediff-b state)))
         (typed (or recoded (not (equal own (gemini--ediff-opened state)))))
         (pack (lambda (text coding)
                 ;; A new file that the user has emptied is no file.
                 (unless (and (string-empty-p text) (not (plist-get review :current)))
                   (gemini--base64 (gemini--encode text coding))))))
    `( :revision ,(plist-get review :revision)
       :opened ,(plist-get review :current)
       ,@(and typed (list :own (funcall pack own coding)))
       ,@(and (not (equal file own)) (list :file (funcall pack file coding)))
       ,@(and (or typed (not (equal proposal (gemini--ediff-offered state))))
              (list :proposal (and (or (plist-get review :merged) (not (string-empty-p proposal)))
                                   (funcall pack proposal (gemini--ediff-coding state))))))))

;;;; What has been seen and said

(defun gemini--ediff-place-hunks (state)
  "Put an overlay in B of STATE on each of the service's hunks, with its remarks."
  (with-current-buffer (gemini--ediff-b state)
    (dolist (hunk (plist-get (gemini--ediff-review state) :hunks))
      (let* ((lines (gemini--hunk-lines hunk))
             (start (gemini--line-position (1+ (plist-get lines :newStart)))))
        (gemini--make-overlay start (gemini--line-position (1+ (plist-get lines :newEnd)))
                              'gemini-hunk hunk)
        (when-let* ((looks (gemini--describe-flags hunk)))
          (gemini--annotate-line start (string-join looks ", ")))))))

(defun gemini--annotate-line (position text)
  "Show TEXT after the line at POSITION."
  (let ((end (save-excursion (goto-char position) (line-end-position))))
    (gemini--make-overlay end end 'after-string (concat "    [" text "]"))))

(defun gemini--ediff-region (state &optional number)
  "Return the start and the end in B of STATE of difference NUMBER, or the present."
  (mapcar (lambda (side) (ediff-get-diff-posn 'B side number (gemini--ediff-control state)))
          '(beg end)))

(defun gemini--ediff-hunks (state &optional number)
  "Return the service's hunks at the difference NUMBER of STATE, or at the present."
  (let ((region (gemini--ediff-region state number)))
    (with-current-buffer (gemini--ediff-b state)
      (delq nil (mapcar (lambda (overlay) (overlay-get overlay 'gemini-hunk))
                        (apply #'overlays-in region))))))

(defun gemini--ediff-mark-seen ()
  "Note the difference that has just been selected as seen."
  (gemini--mark-seen gemini--task (gemini--ediff-hunks gemini--ediff)))

(defun gemini--ediff-show-remark (state remark)
  "Show REMARK at the present difference of STATE."
  (let ((start (car (gemini--ediff-region state))))
    (with-current-buffer (gemini--ediff-b state)
      (gemini--annotate-line start (gemini--describe-remark remark)))))

;;;; The header line

(defun gemini--ediff-show-header (state)
  "Say over A what the review STATE does, and how it was tested."
  (let ((review (gemini--ediff-review state)))
    (with-current-buffer (gemini--ediff-a state)
      (setq header-line-format
            (replace-regexp-in-string
             "%" "%%" (concat "Your file.  Proposed"
                              (gemini--label (gemini--ediff-task state) " by %s")
                              ": " (gemini--describe-proposal review) ", "
                              (gemini--describe-run (or (gemini--ediff-checked state) review)
                                                    (not (gemini--ediff-checked state)))
                              (and (gemini--ediff-newer state)
                                   ".  A newer revision is waiting")))))))

(defun gemini--ediff-outdate (state &optional delay)
  "Show the run of the review STATE as out of date, and check B after DELAY."
  (setf (gemini--ediff-checked state) nil)
  (gemini--ediff-show-header state)
  (when (gemini--ediff-timer state) (cancel-timer (gemini--ediff-timer state)))
  (setf (gemini--ediff-timer state)
        (and (plist-get (gemini--ediff-review state) :lastRun)
             (gemini--later (or delay 0) #'gemini--ediff-check-b state))))

(defun gemini--ediff-choice (state &optional text)
  "Return the parameters to check the review STATE as it is, or with TEXT in B."
  (let ((review (gemini--ediff-review state))
        (sides (gemini--ediff-sides state)))
    (when text
      (setq sides (plist-put sides :proposal
                             (gemini--base64 (gemini--encode text (gemini--ediff-coding state))))))
    `(:choice ( :path ,(plist-get review :path) :digest ,(plist-get review :digest)
                :verdict "later" :sides ,sides))))

(defun gemini--ediff-check-b (state)
  "Have the check run on B of STATE, if it may run unasked, and show how it ends."
  (when-let* (((not (gemini--ediff-ending state)))
              (task (gemini--ediff-task state))
              (timer (gemini--ediff-timer state))
              ((not (gemini--ediff-conflict-p (gemini--ediff-b state))))
              ((not (with-current-buffer (gemini--ediff-a state) (gemini--secret-p))))
              ;; Typing in A reaches B only with the next command of the control panel.
              ((equal (gemini--ediff-synced state) (gemini--text (gemini--ediff-a state))))
              (choice (ignore-errors (gemini--ediff-choice state))))
    (gemini--run-check task `(:seconds ,(or (gemini--check-limit task) -1) ,@choice)
                       (lambda (answer)
                         (when (and (eq timer (gemini--ediff-timer state))
                                    (not (gemini--ediff-ending state)))
                           (setf (gemini--ediff-checked state)
                                 (and (plist-get answer :run)
                                      (list :lastRun (plist-get answer :run))))
                           (gemini--ediff-show-header state))))))

(defun gemini--ediff-note-checking (task)
  "Show in each review of TASK that lacks a result whether its check is running."
  (dolist (state (gemini--open-ediffs))
    (let ((run (plist-get (or (gemini--ediff-checked state) (gemini--ediff-review state))
                          :lastRun)))
      (when (and run (eq task (gemini--ediff-task state)) (gemini--task-checking task)
                 (or (not (gemini--ediff-checked state)) (plist-get run :stale)))
        (setf (gemini--ediff-checked state)
              `(:lastRun (:isRunning t :text ,(concat "running: "
                                                      (gemini--printable (plist-get run :command)))
                                     :command ,(plist-get run :command))))
        (gemini--ediff-show-header state)))))

(defun gemini--open-ediffs ()
  "Return the reviews that are open."
  (delq nil (mapcar (apply-partially #'buffer-local-value 'gemini--ediff)
                    (seq-filter #'buffer-live-p ediff-session-registry))))

(defun gemini--ediff-note-change (_pending)
  "Check this review again, and look for a newer revision, as proposals changed."
  (let ((state gemini--ediff))
    (gemini--ediff-outdate state)
    (gemini--ask-later gemini--task "marks"
                       (list :paths (vector (gemini--old-side (gemini--ediff-review state) :path)))
                       (lambda (answer) (gemini--ediff-note-revision state answer)))))

(defun gemini--ediff-note-revision (state answer)
  "Announce a newer revision than that of the review STATE, if ANSWER has one."
  (let ((review (gemini--ediff-review state))
        (revision (plist-get (car (plist-get answer :marks)) :revision)))
    (when (and revision (> revision (plist-get review :revision))
               (not (gemini--ediff-newer state)) (not (gemini--ediff-ending state)))
      (setf (gemini--ediff-newer state) t)
      (gemini--ediff-show-header state)
      (message "Gemini has revised %s; what it added comes after this review"
               (gemini--printable (plist-get review :name))))))

(defun gemini--ediff-note-edit (&rest _)
  "Show this review's test run as out of date, unless the edit takes a hunk."
  (when (and gemini--ediff (not (eq this-command 'ediff-copy-B-to-A)))
    (gemini--ediff-outdate gemini--ediff (and (not (eq this-command 'ediff-copy-A-to-B)) 1))))

(defun gemini--ediff-note-save ()
  "Show the test run as out of date in each review of this file's project."
  (dolist (state (gemini--open-ediffs))
    (when (and (not (eq state gemini--ediff))
               (memq (current-buffer)
                     (gemini--buffers-in (gemini--task-root (gemini--ediff-task state)))))
      (gemini--ediff-outdate state))))

;;;; Starting

;;;###autoload
(defun gemini-ediff-latest-proposal ()
  "Review the latest pending proposal in ediff.
A is your own buffer, and B the proposal, which you can edit.  Ediff's
keys for copying a hunk decide it and move on: b takes it, and a drops it.
\\<gemini-ediff-mode-map>
\\[gemini-ediff-accept] accepts what remains, and \\[gemini-ediff-reject] rejects it.
\\[gemini-revise-hunk] sends the hunk back with a remark.
Quitting leaves the proposal pending."
  (interactive)
  (gemini--ediff-path (if gemini--ediff (gemini--ediff-task gemini--ediff) (gemini--task-to-review))
                      nil))

(defun gemini--ediff-path (task path)
  "Review the proposal for PATH of TASK, or go back to it if it is open.
If PATH is nil, review the latest."
  (let* ((review (apply #'gemini--ask task "open" (gemini--fields :path path)))
         (file (gemini--review-file task review))
         (visiting (find-buffer-visiting file))
         (open (and visiting (buffer-local-value 'gemini--ediff visiting))))
    (cond ((and open (not (eq task (gemini--ediff-task open))))
           (gemini--ediff-close open)
           (gemini--ediff-path task path))
          ((and open (not (plist-get review :link))) (gemini--ediff-bring-here open))
          ((plist-get review :binary) (gemini--review-binary task review))
          ((or (gemini--transformed-file-p file)
               (and visiting (with-current-buffer visiting (gemini--converted-p))))
           (user-error "The buffer of %s is not what its file holds; review it with %s"
                       (gemini--old-side review :name)
                       (substitute-command-keys "\\[gemini-diff-proposals]")))
          ((string-search "\0" (gemini--text (gemini--visit file)))
           (gemini--review-binary task review))
          (t (gemini--ediff-open task review (gemini--visit file) (not visiting))))))

(defun gemini--ediff-bring-here (state)
  "Show the review STATE, which is open, in the current tab and frame."
  (unless (gemini--same-layout-p (gemini--ediff-layout state))
    (gemini--restore-layout (gemini--ediff-layout state))
    (setf (gemini--ediff-layout state) (gemini--current-layout))
    (gemini--clear-frame)
    (with-current-buffer (gemini--ediff-control state)
      (setq ediff-window-A nil ediff-window-B nil ediff-control-window nil)))
  (with-current-buffer (gemini--ediff-control state) (ediff-recenter)))

(defun gemini--review-binary (task review)
  "Ask about REVIEW of TASK, whose file ediff cannot show."
  (pcase (car (read-multiple-choice
               (format "%s%s %s: %s%s?" (gemini--label task "%s: ")
                       (if (plist-get review :link) "Link" "Binary file")
                       (gemini--printable (gemini--old-side review :name))
                       (gemini--describe-proposal review)
                       (if (plist-get review :conflict) ", over your own changes" ""))
               '((?y "accept") (?n "reject") (?q "later"))))
    (?y (gemini--decide task (list (list review "accept" :overrule t))))
    (?n (gemini--reject task (list review) nil))))

(defun gemini--ediff-open (task review a visited)
  "Compare buffer A with REVIEW of TASK.  VISITED means A was visited for this."
  (require 'ediff)
  (with-current-buffer a (gemini--require-one-version))
  (let* ((merged (or (gemini--bytes-at review :merged) ""))
         (own (gemini--text a))
         (a-coding (with-current-buffer a (gemini--coding)))
         (coding (if (string-empty-p merged) a-coding
                   (with-current-buffer a (gemini--coding-for merged))))
         (b (gemini--proposal-buffer review a (decode-coding-string merged coding)))
         (state (make-gemini--ediff :task task :review review :checked review :a a :b b
                                    :a-coding a-coding :b-coding coding
                                    :opened own :own own :synced own :offered (gemini--text b)
                                    :unsaved (buffer-modified-p a)
                                    :layout (gemini--current-layout)
                                    :restore (gemini--ediff-prepare-a a visited)))
         (ediff-window-setup-function gemini-ediff-window-setup-function)
         (ignore-window-parameters t))
    (setf (gemini--ediff-undo-handle state) (with-current-buffer a (gemini--begin-undo-step)))
    (gemini--ediff-show-header state)
    (unwind-protect
        (progn
          (gemini--clear-frame)
          (let ((ediff-mode-hook (cons #'gemini--ediff-show-every-change ediff-mode-hook)))
            (ediff-buffers a b (list (lambda () (gemini--ediff-started state))))))
      (unless (gemini--ediff-control state) (gemini--ediff-clean-up state)))
    (when (plist-get review :notes) (message "Proposed: %s" (gemini--describe-proposal review)))))

(defun gemini--ediff-show-every-change ()
  "Have this ediff skip no change of spacing or case, whatever the user's options."
  (setq-local ediff-actual-diff-options ""
              ediff-ignore-case nil
              ediff-ignore-similar-regions nil))

(defun gemini--ediff-started (state)
  "Make the current control panel that of the review STATE."
  (setf (gemini--ediff-control state) (current-buffer))
  (setq-local ediff-keep-variants t)
  (add-hook 'pre-command-hook #'gemini--ediff-before-command nil t)
  (add-hook 'post-command-hook #'gemini--ediff-after-command nil t)
  (add-hook 'post-command-hook #'gemini--ediff-move-on 10 t)
  (add-hook 'ediff-cleanup-hook #'gemini--ediff-leave-pending nil t)
  ;; Depth 90 is after ediff's own clean-up, which would move the restored windows.
  (add-hook 'ediff-quit-hook (lambda () (gemini--ediff-clean-up state)) 90 t)
  (setq gemini--on-change #'gemini--ediff-note-change)
  (gemini--add-hook 'kill-emacs-hook #'gemini--ediff-keep-all)
  (gemini--add-hook 'after-save-hook #'gemini--ediff-note-save)
  (dolist (buffer (list (current-buffer) (gemini--ediff-a state) (gemini--ediff-b state)))
    (with-current-buffer buffer
      (setq gemini--ediff state)
      (add-hook 'kill-buffer-hook #'gemini--ediff-abandon nil t)
      (when (memq buffer (list (gemini--ediff-a state) (gemini--ediff-b state)))
        (add-hook 'after-change-functions #'gemini--ediff-note-edit nil t))
      (unless (eq buffer (gemini--ediff-a state))
        (gemini--join-task (gemini--ediff-task state))
        (gemini-ediff-mode))))
  (gemini--ediff-place-hunks state)
  (add-hook 'ediff-select-hook #'gemini--ediff-mark-seen nil t)
  (gemini--prepare-checks gemini--task (list (gemini--ediff-review state)))
  (gemini--add-hook 'gemini--checking-functions #'gemini--ediff-note-checking)
  (when (> ediff-number-of-differences 0)
    (ediff-jump-to-difference
     (1+ (or (gemini--find-new (number-sequence 0 (1- ediff-number-of-differences))
                               (apply-partially #'gemini--ediff-hunks state))
             0)))))

;;;; Checking

(defun gemini-ediff-check ()
  "Run the last check now, with the proposal as it is in this review."
  (interactive)
  (let ((state (gemini--ediff-prepare-end)))
    (gemini--check-and-say (gemini--ediff-task state) `(:again t ,@(gemini--ediff-choice state))
                           "What you would get")))

(defun gemini-ediff-check-without ()
  "Say whether the last check passes without the present hunk."
  (interactive)
  (let ((state (gemini--ediff-prepare-end)))
    (with-current-buffer (gemini--ediff-control state)
      (pcase-let* ((own (gemini--ediff-text 'A))
                   (`(,start ,end) (gemini--ediff-region state))
                   (text (gemini--text (gemini--ediff-b state))))
        (gemini--check-and-say
         gemini--task
         (gemini--ediff-choice state (concat (substring text 0 (1- start)) own
                                             (substring text (1- end))))
         (gemini--without-subject (gemini--ediff-checked state)))))))

;;;; Moving on

(defun gemini--ediff-undecided ()
  "Return the numbers of the hunks whose sides still differ, the next ones first."
  (let ((all (seq-remove (lambda (n) (equal (gemini--ediff-text 'A n) (gemini--ediff-text 'B n)))
                         (number-sequence 0 (1- ediff-number-of-differences)))))
    (append (seq-filter (lambda (n) (>= n ediff-current-difference)) all) all)))

(defun gemini--ediff-move-on ()
  "After a hunk is taken or dropped, go to the next, in this file or another."
  (when (memq this-command '(ediff-copy-A-to-B ediff-copy-B-to-A))
    ;; An error in this hook would remove it.
    (with-demoted-errors "%s"
      (let ((next (car (gemini--ediff-undecided)))
            (review (gemini--ediff-review gemini--ediff)))
        (cond (next (ediff-jump-to-difference (1+ next)))
              ((or (zerop (plist-get review :others)) (plist-get review :conflict))
               (message "Every hunk is decided: %s ends the review"
                        (substitute-command-keys "\\[gemini-ediff-accept]")))
              (t (gemini--ediff-finish-file gemini--ediff)))))))

(defun gemini--ediff-finish-file (state)
  "End the review STATE, whose hunks are decided, and open the next, split alike."
  (let ((split ediff-split-window-function)
        (untouched (and (equal (gemini--ediff-own state) (gemini--text (gemini--ediff-a state)))
                        (not (plist-get (gemini--ediff-review state) :from)))))
    (let ((gemini--ediff-inhibit-offer t))
      (if untouched (gemini-ediff-reject) (gemini-ediff-accept)))
    (let ((ediff-split-window-function split))
      (gemini--ediff-next (gemini--ediff-task state) (gemini--ediff-review state)))))

;;;; Ending

(defun gemini--ediff-prepare-end ()
  "Return this buffer's review, up to date.
If its file has changed on disk, start it afresh with an error."
  (let* ((state (or gemini--ediff (user-error "This is not a review")))
         (a (gemini--ediff-a state)))
    (gemini--ediff-update state)
    (unless (or (verify-visited-file-modtime a)
                (not (or (plist-get (gemini--ediff-review state) :current)
                         (file-exists-p (buffer-file-name a)))))
      (with-current-buffer a
        ;; Reverting A is safe unless the user has typed in it: B still has the taken hunks.
        (unless (gemini--ediff-unsaved state) (set-buffer-modified-p nil))
        (gemini--require-one-version))
      (gemini--ediff-restart state "The file has changed on disk; look again"))
    state))

(defun gemini--ediff-restart (state why)
  "Close the review STATE, open its proposal as it is now, and signal WHY."
  (gemini--ediff-close state)
  (gemini--ediff-path (gemini--ediff-task state) (plist-get (gemini--ediff-review state) :path))
  (user-error "%s" why))

(defun gemini--ediff-conclude (state verdict &rest fields)
  "End the review STATE with VERDICT, and FIELDS for its choice."
  (let ((review (gemini--ediff-review state)))
    ;; The review stays open until its buffer is written, so that an error loses nothing.
    (condition-case nil
        (gemini--decide (gemini--ediff-task state)
                        `((,review ,verdict :sides ,(gemini--ediff-sides state) ,@fields))
                        :undo-handle (gemini--ediff-undo-handle state)
                        :when-done (lambda () (gemini--ediff-close state 'decided)))
      (gemini-outdated (gemini--ediff-restart state "The proposal has changed; look again")))
    (unless gemini--ediff-inhibit-offer (gemini--offer-next state "Review finished"))))

(defun gemini-ediff-accept ()
  "Accept what remains of the proposal."
  (interactive)
  (let* ((state (gemini--ediff-prepare-end))
         (b (gemini--ediff-b state)))
    (when (and (gemini--ediff-conflict-p b)
               (not (string-match-p gemini--conflict-marker (gemini--ediff-opened state))))
      (user-error "Settle the conflict first: edit the proposal, or drop its hunks with a"))
    (with-current-buffer b (gemini--require-encodable (gemini--ediff-coding state)))
    (when (or (not (plist-get (gemini--ediff-review state) :conflict))
              (string-match-p gemini--conflict-marker (gemini--ediff-offered state))
              (y-or-n-p "This replaces your own change to the whole file.  Go on? "))
      (gemini--ediff-conclude state "accept" :overrule t))))

(defun gemini-ediff-reject (&optional reason)
  "Reject what remains of the proposal.  Hunks that were taken stay.
With a prefix argument, ask for a REASON to tell the model."
  (interactive (list (and current-prefix-arg (gemini--read-reason))))
  (gemini--ediff-conclude (gemini--ediff-prepare-end) "reject" :reason reason))

(defun gemini-ediff-reject-with-reason (reason)
  "Reject what remains of the proposal, and tell the model REASON."
  (interactive (list (gemini--read-reason)))
  (gemini-ediff-reject reason))

(defun gemini-ediff-quit ()
  "Leave the proposal pending, as you have edited it."
  (interactive)
  (let* ((state (or gemini--ediff (user-error "This is not a review")))
         (name (buffer-name (gemini--ediff-a state))))
    (gemini--ediff-close state)
    (gemini--offer-next state
                        (if (equal (gemini--ediff-own state) (gemini--ediff-synced state))
                            "Left pending"
                          (concat "Left pending, with the hunks that you took unsaved in " name)))))

(defun gemini--ediff-close (state &optional ending)
  "Quit the ediff of STATE without a question.  ENDING is why, if it is known."
  (setf (gemini--ediff-ending state) ending)
  (with-current-buffer (gemini--ediff-control state) (ediff-really-quit nil)))

(defun gemini--ediff-abandon ()
  "Close the review, one of whose buffers is being killed."
  (when (and gemini--ediff (not (gemini--ediff-ending gemini--ediff)))
    (save-current-buffer (gemini--ediff-close gemini--ediff))))

(defun gemini--ediff-leave-pending ()
  "Keep what the user has done in this review, unless it is decided."
  (let ((state gemini--ediff))
    (unless (gemini--ediff-ending state) (gemini--ediff-keep state))
    (setf (gemini--ediff-ending state) t)))

(defun gemini--ediff-keep (state)
  "Store the user's edits of B in STATE, and which hunks they took."
  (let ((secret (with-current-buffer (gemini--ediff-a state) (gemini--secret-p))))
    (unless secret (gemini--ediff-merge-typing state))
    (let ((sides (gemini--ediff-sides state)))
      (when secret (cl-remf sides :file))
      (when (or (plist-member sides :file) (plist-member sides :proposal))
        (gemini--decide (gemini--ediff-task state)
                        `((,(gemini--ediff-review state) "later" :sides ,sides)))))))

(defun gemini--ediff-keep-all ()
  "Store the user's edits of every open review, as Emacs exits."
  (dolist (state (gemini--open-ediffs))
    (with-demoted-errors "Keeping a review: %S" (gemini--ediff-keep state))))

(defun gemini--ediff-clean-up (state)
  "Remove what is left of the review STATE."
  (when (buffer-live-p (gemini--ediff-a state))
    (with-current-buffer (gemini--ediff-a state)
      (setq gemini--ediff nil)
      (remove-hook 'after-change-functions #'gemini--ediff-note-edit t)
      (remove-hook 'kill-buffer-hook #'gemini--ediff-abandon t)))
  (kill-buffer (gemini--ediff-b state))
  (gemini--restore-layout (gemini--ediff-layout state))
  (funcall (gemini--ediff-restore state)))

(defun gemini--offer-next (state text)
  "Say TEXT, and offer a key for the proposal after that of STATE, if there is one."
  (let* ((task (gemini--ediff-task state))
         (others (plist-get (gemini--ediff-review state) :others))
         (map (make-sparse-keymap)))
    (if (zerop others)
        (message "%s" text)
      (define-key map "n"
        (lambda () (interactive) (gemini--ediff-next task (gemini--ediff-review state))))
      (set-transient-map map)
      (message "%s.  %d more to review: n for the next" text others))))

(defun gemini--ediff-next (task review)
  "Review the proposal of TASK whose path comes after that of REVIEW, or the first."
  (let* ((all (gemini--reviews task))
         (next (seq-find (lambda (one) (string< (plist-get review :name) (plist-get one :name)))
                         all)))
    (gemini--ediff-path task (plist-get (or next (car all)) :path))))

;;;; The buffers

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

(defun gemini--ediff-prepare-a (a visited)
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

;;;; The windows

(defun gemini--current-tab ()
  "Return the number of the selected frame's current tab, if it has tabs."
  (cl-position 'current-tab (frame-parameter nil 'tabs) :key #'car))

(defun gemini--current-layout ()
  "Return the selected tab, with its windows."
  (cons (gemini--current-tab) (current-window-configuration)))

(defun gemini--same-layout-p (layout)
  "Whether LAYOUT is of the tab and the frame that are selected."
  (and (eq (window-configuration-frame (cdr layout)) (selected-frame))
       (eql (or (car layout) 0) (or (gemini--current-tab) 0))))

(defun gemini--restore-layout (layout)
  "Restore the windows of LAYOUT, and stay in the tab and frame that are selected."
  (let ((frame (window-configuration-frame (cdr layout)))
        (tab (gemini--current-tab)))
    (cond ((or (gemini--same-layout-p layout) (not (eq frame (selected-frame))))
           (when (frame-live-p frame) (set-window-configuration (cdr layout) t)))
          ((< (or (car layout) 0) (length (frame-parameter nil 'tabs)))
           (tab-bar-select-tab (1+ (or (car layout) 0)))
           (set-window-configuration (cdr layout))
           (tab-bar-select-tab (1+ tab))))))

(defun gemini--clear-frame ()
  "Leave the frame with one ordinary window, which ediff can split."
  (let ((ignore-window-parameters t))
    (select-window (seq-find (lambda (window) (not (window-parameter window 'window-side)))
                             (cons (selected-window) (window-list))))
    (delete-other-windows)
    (set-window-dedicated-p nil nil)))

;;;; Typing in A during a review

(defun gemini--ediff-merge-typing (state)
  "Merge into B of STATE what the user has typed in A.  Return non-nil if any.
Otherwise accepting would take that typing back."
  (let* ((a (gemini--ediff-a state))
         (b (gemini--ediff-b state))
         (now (gemini--text a))
         (typed (not (equal (gemini--ediff-synced state) now))))
    (when typed
      (when (with-current-buffer a (gemini--secret-p))
        (user-error "%s has decrypted text; encrypt it again to go on" (buffer-name a)))
      (let* ((pack (lambda (text) (gemini--base64 (encode-coding-string text 'utf-8-emacs-unix))))
             (answer (gemini--ask (gemini--ediff-task state) "carry"
                                  :before (funcall pack (gemini--ediff-synced state))
                                  :after (funcall pack now)
                                  :own (funcall pack (gemini--ediff-own state))
                                  :proposal (funcall pack (gemini--text b))))
             (unpack (lambda (key)
                       ;; A file that is visited literally has bytes, and not characters.
                       (if (buffer-local-value 'enable-multibyte-characters a)
                           (decode-coding-string (gemini--bytes-at answer key) 'utf-8-emacs-unix)
                         (gemini--bytes-at answer key)))))
        (setf (gemini--ediff-own state) (funcall unpack :own)
              (gemini--ediff-synced state) now
              (gemini--ediff-unsaved state) (buffer-modified-p a)
              (gemini--ediff-undo-handle state) (with-current-buffer a (gemini--begin-undo-step)))
        (with-current-buffer b
          (gemini--replace-text (funcall unpack :proposal))
          (when (gemini--ediff-conflict-p b) (smerge-mode)))))
    typed))

(defun gemini--ediff-update (state)
  "If the user has typed in A, show the hunks of STATE afresh and return t."
  (when (gemini--ediff-merge-typing state)
    (with-current-buffer (gemini--ediff-control state) (ediff-update-diffs))
    t))

(defun gemini--ediff-before-command ()
  "Bring B up to date before a command of the control panel."
  ;; An error in this hook would remove it, and let the command run all the same.
  (condition-case failure
      (progn
        (when (and (gemini--ediff-update gemini--ediff)
                   (memq this-command '(ediff-copy-A-to-B ediff-copy-B-to-A)))
          (user-error "Your edits have moved the hunks; look again"))
        (when (and (eq this-command 'ediff-copy-B-to-A) (ediff-valid-difference-p)
                   (string-match-p gemini--conflict-marker (gemini--ediff-text 'B)))
          (user-error "This is a conflict; settle it in the proposal first")))
    (error (unless (eq this-command 'gemini-ediff-quit) (setq this-command #'ignore))
           (message "%s" (error-message-string failure)))))

(defun gemini--ediff-after-command ()
  "Note a hunk that was copied to A, so that it is not taken for typing."
  (when (memq this-command '(ediff-copy-B-to-A ediff-restore-diff))
    (setf (gemini--ediff-synced gemini--ediff) (gemini--text (gemini--ediff-a gemini--ediff)))))

(provide 'gemini-ediff)
;;; gemini-ediff.el ends here
