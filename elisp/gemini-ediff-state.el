;;; gemini-ediff-state.el --- What is known of a review in ediff  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; Until a review in ediff ends, what the user does to it is only in its buffers.
;; This file tells the service of that, and shows what the service knows: the
;; check in the header line, and the looks and remarks at their hunks.

;;; Code:

(require 'gemini-accept)
(cl-eval-when (compile) (require 'ediff))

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
  (seen nil :documentation "The text of A that B is up to date with.")
  (tick nil :documentation "The `buffer-chars-modified-tick' of A at that time.")
  (undo-mark nil :documentation "Where the undo step of this accept begins.")
  (restore nil :documentation "A function that puts A back as it was.")
  (layout nil :documentation "The tab that the review has taken over, and its windows before.")
  (mark nil :documentation "A plist with the :lastRun on B as it is now, if that is known.")
  (timer nil :documentation "The timer that will have B checked.")
  (newer nil :documentation "Non-nil once the agent has revised the proposal.")
  (ending nil :documentation "Non-nil once the review is being closed."))

(defvar-local gemini--ediff nil
  "The review that this buffer is a part of.")

(defun gemini--ediff-conflict-p (buffer)
  "Return non-nil if BUFFER has conflict markers."
  (string-match-p gemini--conflict-marker (gemini--text buffer)))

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
        (when-let* ((looks (gemini--describe-looks hunk)))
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

(defun gemini--ediff-ids (state)
  "Return the ids of the passages at the present difference of STATE."
  (seq-mapcat (lambda (hunk) (plist-get hunk :ids)) (gemini--ediff-hunks state)))

(defun gemini--ediff-note-look ()
  "Note the difference that has just been selected as seen."
  (gemini--note-look gemini--task (gemini--ediff-hunks gemini--ediff)))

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
                              (gemini--describe-run (or (gemini--ediff-mark state) review)
                                                    (not (gemini--ediff-mark state)))
                              (and (gemini--ediff-newer state)
                                   ".  A newer revision is waiting")))))))

(defun gemini--ediff-outdate (state &optional delay)
  "Show the run of the review STATE as out of date, and check B after DELAY."
  (setf (gemini--ediff-mark state) nil)
  (gemini--ediff-show-header state)
  (when (gemini--ediff-timer state) (cancel-timer (gemini--ediff-timer state)))
  (setf (gemini--ediff-timer state)
        (and (plist-get (gemini--ediff-review state) :lastRun)
             (run-at-time (or delay 0) nil #'gemini--ediff-check-b state))))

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
              ((equal (gemini--ediff-seen state) (gemini--text (gemini--ediff-a state))))
              (choice (ignore-errors (gemini--ediff-choice state))))
    (gemini--run-check task `(:seconds ,(or (gemini--check-limit task) -1) ,@choice)
                       (lambda (answer)
                         (when (and (eq timer (gemini--ediff-timer state))
                                    (not (gemini--ediff-ending state)))
                           (setf (gemini--ediff-mark state)
                                 (and (plist-get answer :run)
                                      (list :lastRun (plist-get answer :run))))
                           (gemini--ediff-show-header state))))))

(defun gemini--ediff-note-checking (task)
  "Show in each review of TASK that lacks a result whether its check is running."
  (dolist (state (gemini--open-ediffs))
    (let ((run (plist-get (or (gemini--ediff-mark state) (gemini--ediff-review state)) :lastRun)))
      (when (and run (eq task (gemini--ediff-task state)) (gemini--task-checking task)
                 (or (not (gemini--ediff-mark state)) (plist-get run :stale)))
        (setf (gemini--ediff-mark state)
              `(:lastRun (:isRunning t :text ,(concat "running: "
                                                      (gemini--printable (plist-get run :command)))
                          :command ,(plist-get run :command))))
        (gemini--ediff-show-header state)))))

(defun gemini--open-ediffs ()
  "Return the reviews that are open."
  (mapcan (lambda (control)
            (when-let* ((state (and (buffer-live-p control)
                                    (buffer-local-value 'gemini--ediff control))))
              (list state)))
          ediff-session-registry))

(defun gemini--ediff-note-change (_pending)
  "Look at this review's check again, since the spool has changed."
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

(provide 'gemini-ediff-state)
;;; gemini-ediff-state.el ends here
