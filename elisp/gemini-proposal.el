;;; gemini-proposal.el --- Accept, reject and take back proposals  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; A review is the plist that the service gives for a proposal, and a choice is
;; what the user says to one.  The service carries a choice out.  All that it
;; leaves to Emacs is to change the text of files that have buffers.

;;; Code:

(require 'cl-lib)
(require 'gemini-format)
(require 'gemini-save)
(require 'gemini-service)

(defvar gemini--deciding nil
  "Non-nil while a command of the user's changes the proposals.")

(defun gemini--review-keys (reviews)
  "Return the keys of REVIEWS, so that the service need not send them again."
  (vconcat (mapcar (lambda (review) (plist-get review :key)) reviews)))

(defun gemini--merge-reviews (answer known)
  "Return the reviews of ANSWER by their paths, with the KNOWN ones for their keys."
  (let ((by-key (make-hash-table :test #'equal)))
    (dolist (review known) (puthash (plist-get review :key) review by-key))
    (seq-sort-by (lambda (review) (plist-get review :name)) #'string<
                 (mapcar (lambda (one)
                           (gethash (if (stringp one) one (plist-get one :key)) by-key one))
                         (plist-get answer :reviews)))))

;;;; Words

(defun gemini--describe-run (review &optional changed)
  "Say which command last checked REVIEW, and how it ended.
CHANGED means that the proposals have changed since REVIEW was made."
  (let* ((run (plist-get review :lastRun))
         (text (plist-get run :text)))
    (cond ((not run) (propertize "not tested" 'face 'shadow))
          ((plist-get run :stale) (propertize text 'face 'shadow))
          (changed (propertize (concat "out of date: " text) 'face 'shadow))
          (t (propertize text 'face (if (eql (plist-get run :exitCode) 0) 'success 'error))))))

(defun gemini--describe-kind (review)
  "Say what REVIEW does to its file."
  (if (and (equal (plist-get review :kind) "create") (plist-get review :conflict))
      "recreate"
    (plist-get review :kind)))

(defun gemini--describe-content (review)
  "Return the word for the file of REVIEW if it has no lines, or else nil."
  (cond ((plist-get review :link) "link")
        ((plist-get review :binary) "binary")))

(defun gemini--describe-notes (review)
  "Return the words for the parts of REVIEW that no hunk can show."
  (mapcar (lambda (note) (propertize (gemini--printable note) 'face 'warning))
          (plist-get review :notes)))

(defun gemini--printable (name)
  "Return the file name NAME as one line."
  (replace-regexp-in-string "[[:cntrl:]]" (lambda (char) (text-char-description (aref char 0)))
                            (gemini--file name "") t t))

(defun gemini--describe-paths (paths)
  "Return the last names of PATHS as one line."
  (gemini--printable (mapconcat #'file-name-nondirectory paths ", ")))

(defun gemini--old-side (review key)
  "Return KEY, `:path' or `:name', of the user's file in REVIEW.
For a rename, that is the old one."
  (plist-get (or (plist-get review :from) review) key))

(defun gemini--describe-file (review)
  "Return the name of the file of REVIEW, or both names for a rename."
  (gemini--printable (concat (and (plist-get review :from)
                                  (concat (gemini--old-side review :name) " -> "))
                             (plist-get review :name))))

(defun gemini--read-reason ()
  "Ask why a proposal is rejected."
  (read-string "Reason for the model (optional): "))

;;;; Deciding

(defun gemini--prepare-buffer (file root)
  "Return the buffer that FILE of ROOT must be changed through, if it has one.
Signal an error if changing the file could lose something."
  (when-let* ((buffer (find-buffer-visiting file)))
    (with-current-buffer buffer
      (cond ((not (gemini--unlike-file-p))
             (gemini--visit file)
             (gemini--require-one-version)
             (gemini--require-encodable (gemini--coding))
             (when buffer-read-only
               (user-error "%s is read-only; make it writable, and try again" (buffer-name)))
             (when (and (buffer-modified-p) (not (memq buffer (gemini--described-buffers root))))
               (user-error "%s has unsaved edits that were not merged; review from that buffer"
                           (buffer-name)))
             buffer)
            ((buffer-modified-p)
             (user-error "%s is compressed or encrypted on disk; save or revert it first"
                         (buffer-name)))))))

(defun gemini--make-choice (root review verdict &rest fields)
  "Return the choice of VERDICT for REVIEW of ROOT, with those FIELDS that are set."
  (let* ((file (gemini--file (gemini--old-side review :path) root))
         (reason (plist-get fields :reason))
         (writes (pcase verdict
                   ("accept" t)
                   ("reject" (plist-member (plist-get fields :sides) :file))))
         ;; The buffer that a link leads to is another file's.
         (held (and writes (not (plist-get review :link))
                    (or (gemini--prepare-buffer file root)
                        (not (or gemini-save-on-accept (plist-get review :binary)
                                 (gemini--transformed-file-p file) (find-buffer-visiting file)))))))
    (apply #'gemini--present
           :path (plist-get review :path) :digest (plist-get review :digest) :verdict verdict
           :held (and held t)
           (plist-put fields :reason (and (not (equal reason "")) (gemini--clean reason))))))

(defun gemini--write-edit (root edit key &optional undo-mark)
  "Put the bytes that EDIT of ROOT has under KEY in the buffer of its file.
UNDO-MARK is for `gemini--put-bytes'."
  (let ((file (gemini--file (plist-get edit :path) root)))
    (with-current-buffer (or (find-buffer-visiting file) (gemini--visit file))
      (unless (or (verify-visited-file-modtime) (not (file-exists-p file)))
        (user-error "%s has just changed on disk, and was not written" (buffer-name)))
      (with-file-modes (logior #o700 (or (plist-get edit :mode) (default-file-modes)))
        (gemini--put-bytes (gemini--unpack edit key) undo-mark)))))

(defun gemini--follow-paths (root paths &optional renames)
  "Update the buffers of PATHS in ROOT, which the program has written.
RENAMES is an alist of old and new paths."
  (when paths (gemini--uncache root))
  (dolist (path paths)
    (when-let* ((buffer (find-buffer-visiting (gemini--file path root))))
      (with-current-buffer buffer
        (gemini--follow-file (gemini--file (or (cdr (assoc path renames)) path) root))))))

(cl-defun gemini--decide (root choices &key undo-mark when-done)
  "Have CHOICES carried out in ROOT, each a list (REVIEW VERDICT FIELD...).
They are one accept.  UNDO-MARK is for `gemini--put-bytes'.  Call
WHEN-DONE if nothing has failed, before any buffer is killed.
Return the service's answer, which has the journal's `:step'."
  (let* ((gemini--deciding t)
         (made (mapcar (lambda (choice) (apply #'gemini--make-choice root choice)) choices))
         (decided (gemini--ask root :decide :choices (vconcat made)))
         (answer decided)
         (step (plist-get answer :step))
         (written (seq-difference (plist-get answer :written) (plist-get answer :links)))
         (edited (mapcar (lambda (edit) (plist-get edit :path)) (plist-get answer :edits)))
         (failures (mapcar (lambda (one) (plist-get one :error)) (plist-get answer :failed)))
         (tickets nil))
    ;; What was accepted before an error is recorded too, so that it can be taken back.
    (unwind-protect
        (dolist (edit (plist-get answer :edits))
          (condition-case failure
              (progn (gemini--write-edit root edit :after undo-mark)
                     (push (plist-get edit :ticket) tickets))
            (error (push (error-message-string failure) failures))))
      (when edited
        (setq answer (gemini--ask root :record :step step :tickets (vconcat tickets)))))
    (when (and when-done (not failures)) (funcall when-done))
    (gemini--follow-paths root written
                          (mapcar (pcase-lambda (`(,review . ,_))
                                    (cons (gemini--old-side review :path) (plist-get review :path)))
                                  choices))
    (when (and (length< tickets (length edited)) (or tickets (plist-get decided :written)))
      (push (gemini--take-back root step) failures))
    (unless failures (gemini--format-accepted root (append written edited)))
    (gemini--announce root answer 'now)
    (when failures (user-error "%s" (string-join (delete-dups (nreverse failures)) "\n")))
    decided))

(defun gemini--take-back (root step)
  "Take back the accept STEP of ROOT, of which a file could not be saved.
Return the words for how that went."
  (condition-case failure
      (progn (gemini--undo root step) "The accept was taken back in the other files")
    (error (format "The other files stay accepted: %s" (error-message-string failure)))))

(defun gemini--accept (root reviews)
  "Accept REVIEWS of ROOT whole, but for those with a conflict."
  (let ((clean (seq-remove (lambda (review) (plist-get review :conflict)) reviews)))
    (gemini--decide root (mapcar (lambda (review) (list review "accept")) clean))
    (message "Accepted %d of %d%s" (length clean) (length reviews)
             (if (equal clean reviews) "" "; review the conflicts in ediff"))))

(defun gemini--reject (root reviews reason)
  "Reject REVIEWS of ROOT, and tell the model REASON."
  (gemini--decide root (mapcar (lambda (review) (list review "reject" :reason reason)) reviews))
  (message "Rejected %d" (length reviews)))

;;;###autoload
(defun gemini-undo-accept ()
  "Take back the last accept, in all its files, keeping later edits.
What was accepted is pending again.  Repeat to go further back."
  (interactive)
  (gemini--undo (gemini--root)))

(defun gemini--undo (root &optional step)
  "Take back the last accept in ROOT, which must be STEP if that is given."
  (let* ((gemini--deciding t)
         (plan (gemini--ask root :planUndo))
         (files (seq-remove (lambda (edit) (plist-get edit :link)) (plist-get plan :files)))
         (held (seq-filter (lambda (edit)
                             (and (gemini--prepare-buffer (gemini--file (plist-get edit :path) root)
                                                          root)
                                  (plist-get edit :merged)))
                           files))
         (paths (mapcar (lambda (edit) (plist-get edit :path)) held)))
    (when (and step (/= step (plist-get plan :step)))
      (user-error "Another accept has come in between"))
    (when held
      (gemini--ask root :beginUndo :accept (plist-get plan :step) :restored (vconcat paths)))
    (dolist (edit held) (gemini--write-edit root edit :merged))
    (let* ((answer (gemini--ask root :undo :accept (plist-get plan :step)
                                :restored (vconcat paths)))
           (restored (plist-get answer :restored))
           (moves (mapcar (lambda (edit) (cons (plist-get edit :path) (plist-get edit :movesTo)))
                          files)))
      (gemini--follow-paths root (seq-difference (mapcar #'car moves) paths) moves)
      (gemini--announce root answer 'now)
      (message "Took back the accept of %s" (gemini--describe-paths restored)))))

(provide 'gemini-proposal)
;;; gemini-proposal.el ends here
