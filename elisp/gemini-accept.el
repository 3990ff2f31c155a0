;;; gemini-accept.el --- Accepting, rejecting and undoing  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; A choice is what the user says to a review.  The service carries it out, and
;; leaves to Emacs only to change the text of files that have buffers.
;;
;; An accept is one undo step, and its file gets exactly the bytes that were
;; reviewed, whatever the user's hooks would make of them.  Their formatter comes
;; afterwards, once nothing is pending for the file.

;;; Code:

(require 'gemini-review)

(defvar apheleia-mode)

(defcustom gemini-save-on-accept t
  "Whether accepting a proposal saves the buffer.
Such a save skips `before-save-hook', so that the file gets what you
reviewed; see `gemini-format-function'.  If nil, an accepted change waits
in its file's buffer.  Deletions, moves and binary files cannot wait."
  :type 'boolean
  :safe #'booleanp
  :group 'gemini)

(defcustom gemini-format-function nil
  "A function to format a buffer with after an accept, such as `eglot-format'.
It is called with no arguments, once the file has no hunk pending, or
in a review in place, when that ends.
What it changes is an undo step of its own, and is saved."
  :type '(choice (const :tag "None" nil) function)
  :group 'gemini)

(defvar gemini--inhibit-finish nil
  "Non-nil keeps an accept from formatting, and from saying whether it passes.
A review in place does both when it ends.")

;;;; Deciding

(defun gemini--read-reason ()
  "Ask why a proposal is rejected."
  (read-string "Reason for the model (optional): "))

(defun gemini--prepare-buffer (file root)
  "Return the buffer that FILE of ROOT must be changed through, if it has one.
Signal an error if changing the file could lose something."
  (when-let* ((buffer (find-buffer-visiting file)))
    (with-current-buffer buffer
      (cond ((not (gemini--converted-p))
             (gemini--visit file)
             (gemini--require-one-version)
             (gemini--require-encodable (gemini--coding))
             (when buffer-read-only
               (user-error "%s is read-only; make it writable, and try again" (buffer-name)))
             (when (and (buffer-modified-p) (not (memq buffer (gemini--repository-buffers root))))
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
         ;; `:held' tells the service that Emacs will write the file, through its buffer.
         ;; That is never so for a link, whose buffer has the text of its target.
         (held (and writes (not (plist-get review :link))
                    (or (gemini--prepare-buffer file root)
                        (not (or (gemini--option 'gemini-save-on-accept root)
                                 (plist-get review :binary)
                                 (gemini--transformed-file-p file) (find-buffer-visiting file)))))))
    (apply #'gemini--fields
           :path (plist-get review :path) :digest (plist-get review :digest) :verdict verdict
           :held (and held t)
           (plist-put fields :reason (and (not (equal reason "")) reason)))))

(defun gemini--write-edit (root edit key &optional undo-handle)
  "Put the bytes that EDIT of ROOT has under KEY in the buffer of its file.
UNDO-HANDLE is for `gemini--put-bytes'."
  (let ((file (gemini--file (plist-get edit :path) root)))
    (with-current-buffer (or (find-buffer-visiting file) (gemini--visit file))
      (unless (or (verify-visited-file-modtime) (not (file-exists-p file)))
        (user-error "%s has just changed on disk, and was not written" (buffer-name)))
      (with-file-modes (logior #o700 (or (plist-get edit :mode) (default-file-modes)))
        (gemini--put-bytes (gemini--bytes-at edit key) undo-handle)))))

(defun gemini--follow-paths (root paths &optional renames)
  "Update the buffers of PATHS in ROOT, which the program has written.
RENAMES is an alist of old and new paths."
  (when paths (gemini--uncache root))
  (dolist (path paths)
    (when-let* ((buffer (find-buffer-visiting (gemini--file path root))))
      (with-current-buffer buffer
        (gemini--follow-file (gemini--file (or (cdr (assoc path renames)) path) root))))))

(cl-defun gemini--decide (task choices &key undo-handle when-done)
  "Have CHOICES carried out in TASK, each a list (REVIEW VERDICT FIELD...).
They are one accept.  UNDO-HANDLE is for `gemini--put-bytes'.  Call
WHEN-DONE if nothing has failed, before any buffer is killed.
Return the service's answer, which has the journal's `:step'."
  (let* ((gemini--deciding t)
         (root (gemini--task-root task))
         (made (mapcar (lambda (choice) (apply #'gemini--make-choice root choice)) choices))
         (decided (gemini--ask task "decide" :choices (vconcat made)))
         (answer decided)
         (step (plist-get answer :step))
         (written (seq-difference (plist-get answer :written) (plist-get answer :links)))
         (edited (mapcar (lambda (edit) (plist-get edit :path)) (plist-get answer :edits)))
         (failures (mapcar (lambda (one) (plist-get one :error)) (plist-get answer :failed)))
         (saved nil))
    ;; What was accepted before an error is recorded too, so that it can be taken back.
    (unwind-protect
        (dolist (edit (plist-get answer :edits))
          (condition-case failure
              (progn (gemini--write-edit root edit :after undo-handle)
                     (push (plist-get edit :ticket) saved))
            (error (push (error-message-string failure) failures))))
      (when edited
        (setq answer (gemini--ask task "record" :step step :tickets (vconcat saved)))))
    (when (and when-done (not failures)) (funcall when-done))
    (gemini--follow-paths root written
                          (mapcar (pcase-lambda (`(,review . ,_))
                                    (cons (gemini--old-side review :path) (plist-get review :path)))
                                  choices))
    (when (and (length< saved (length edited)) (or saved (plist-get decided :written)))
      (push (gemini--undo-failed-accept task step) failures))
    (unless failures (gemini--format-accepted task (append written edited)))
    (gemini--after-decision task answer)
    (unless failures
      (gemini--track-accepts task (and (or edited (plist-get decided :written)) step)
                             (eql (plist-get answer :pending) 0)))
    (when failures (user-error "%s" (string-join (delete-dups (nreverse failures)) "\n")))
    decided))

(defun gemini--track-accepts (task step is-last)
  "Remember STEP, if a decision on TASK has accepted anything, for undoing.
The first decision on a new change forgets the steps of the one before.
If this IS-LAST, leaving nothing pending, say whether what was taken passes."
  (when (gemini--task-decided task) (setf (gemini--task-accepts task) nil))
  (when step (push step (gemini--task-accepts task)))
  (setf (gemini--task-decided task) is-last)
  (when (and is-last (gemini--task-accepts task) (not gemini--inhibit-finish))
    (gemini--report-taken task)))

(defun gemini--after-decision (task answer)
  "Redraw and check TASK after a decision.  ANSWER has the number still pending."
  (gemini--keep-checked task :isChoice t :isReviewing t)
  (gemini--note-change task answer 'now))

(defun gemini--undo-failed-accept (task step)
  "Take back the accept STEP of TASK, of which a file could not be saved.
Return the words for how that went."
  (condition-case failure
      (progn (gemini--undo task step) "The accept was taken back in the other files")
    (error (format "The other files stay accepted: %s" (error-message-string failure)))))

(defun gemini--accept (task reviews)
  "Accept REVIEWS of TASK whole, but for those with a conflict."
  (let ((clean (seq-remove (lambda (review) (plist-get review :conflict)) reviews)))
    (gemini--decide task (mapcar (lambda (review) (list review "accept")) clean))
    (gemini--message task "Accepted %d of %d%s" (length clean) (length reviews)
                     (if (equal clean reviews) "" "; review the conflicts in ediff"))))

(defun gemini--reject (task reviews reason)
  "Reject REVIEWS of TASK, and tell the model REASON."
  (gemini--decide task (mapcar (lambda (review) (list review "reject" :reason reason)) reviews))
  (gemini--message task "Rejected %d" (length reviews)))

;;;###autoload
(defun gemini-undo-accept ()
  "Take back the last accept, in all its files, keeping later edits.
What was accepted is pending again.  Repeat to go further back.
In a buffer of a named task, only that task's accepts count."
  (interactive)
  (let ((task (gemini--task)))
    (gemini--undo (if (gemini--named-p task) task
                    (gemini--find-task (gemini--root)
                                       (plist-get (gemini--ask task "lastAccepter") :task))))))

;;;###autoload
(defun gemini-undo-review ()
  "Take back all that you have accepted of the last change, so that it is pending.
What you dropped is in the journal; see \\[gemini-journal]."
  (interactive)
  (let* ((task (gemini--task-to-check))
         (steps (or (gemini--task-accepts task)
                    (user-error "Nothing was accepted here; %s"
                                (gemini--key-hint 'gemini-undo-accept "goes further back")))))
    (dolist (step steps) (gemini--undo task step))
    (gemini--message task "What you took is pending again")))

(defun gemini--undo (task &optional step)
  "Take back the last accept of TASK, which must be STEP if that is given."
  (let* ((gemini--deciding t)
         (root (gemini--task-root task))
         (plan (gemini--ask task "planUndo"))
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
      (gemini--ask task "beginUndo" :accept (plist-get plan :step) :restored (vconcat paths)))
    (dolist (edit held) (gemini--write-edit root edit :merged))
    (let* ((answer (gemini--ask task "undo" :accept (plist-get plan :step)
                                :restored (vconcat paths)))
           (restored (plist-get answer :restored))
           (moves (mapcar (lambda (edit) (cons (plist-get edit :path) (plist-get edit :movesTo)))
                          files)))
      (gemini--follow-paths root (seq-difference (mapcar #'car moves) paths) moves)
      (cl-callf2 remove (plist-get plan :step) (gemini--task-accepts task))
      (setf (gemini--task-decided task) nil)
      (gemini--after-decision task answer)
      (gemini--message task "Took back the accept of %s" (gemini--describe-paths restored)))))

;;;; Changing and saving a buffer

(defun gemini--count-same (a b)
  "Return how many characters the strings A and B both begin with."
  (let ((result (compare-strings a nil nil b nil nil)))
    (if (eq result t) (length a) (1- (abs result)))))

(defun gemini--replace-text (text)
  "Make the current buffer read TEXT, leaving point and markers where they fit."
  (save-restriction
    (widen)
    ;; `replace-region-contents' is very slow outside ASCII, so the common ends are left out.
    (let* ((old (gemini--text))
           (head (gemini--count-same old text))
           (tail (gemini--count-same (reverse (substring old head))
                                     (reverse (substring text head))))
           (folds (seq-filter #'gemini--line-fold-p (overlays-in (point-min) (point-max)))))
      (replace-region-contents (1+ head) (- (point-max) tail)
                               (lambda () (substring text head (- (length text) tail)))
                               0.5)
      (mapc #'gemini--extend-fold folds))))

(defun gemini--line-fold-p (overlay)
  "Return non-nil if OVERLAY hides text up to the end of a line."
  (and (overlay-get overlay 'invisible) (memq (char-after (overlay-end overlay)) '(?\n nil))))

(defun gemini--extend-fold (overlay)
  "Have OVERLAY reach the end of its line again, after an edit there."
  (when (overlay-buffer overlay)
    (move-overlay overlay (overlay-start overlay)
                  (save-excursion (goto-char (overlay-end overlay)) (line-end-position)))))

(defun gemini--begin-undo-step ()
  "Begin an undo step, and return its handle for `gemini--end-undo-step'."
  (undo-boundary)
  (prepare-change-group))

(defun gemini--end-undo-step (handle)
  "Make one undo step of every edit since HANDLE was made."
  (undo-amalgamate-change-group handle)
  (undo-boundary))

(defun gemini--put-bytes (bytes &optional undo-handle)
  "Make the current buffer hold BYTES, in one undo step, and save it.
The step also takes in what has changed since UNDO-HANDLE.  If saving
fails, the buffer is as it was."
  (let ((coding (gemini--coding-for bytes))
        (handle (or undo-handle (gemini--begin-undo-step)))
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
    (gemini--end-undo-step handle)))

(defun gemini--save-as-reviewed (coding)
  "Save the current buffer in CODING, and let no hook change a line of it."
  (let ((text (gemini--text)))
    (gemini--save coding)
    ;; Language servers need `after-save-hook'.  If a formatter is on it, its work is undone.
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
  "Return the time and the size of this buffer's file, to tell if it is written."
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
         ;; Saving by a rename is atomic, but would break hard links and change the owner.
         (file-precious-flag (and (eql (file-nlinks file) 1)
                                  (file-ownership-preserved-p file t)
                                  (file-writable-p (file-name-directory file)))))
    (unless (file-directory-p (file-name-directory file))
      (make-directory (file-name-directory file) t)
      (gemini--uncache (file-name-directory file)))
    (save-buffer)
    ;; Through a link, TRAMP records the target's time but compares it with the link's.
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
             ;; Reverting in Hexl discards the undo list, and would ask before it did.
             (if (derived-mode-p 'hexl-mode)
                 (let ((buffer-undo-list t)) (revert-buffer t t t))
               (revert-buffer t t t))))))

;;;; Formatting

(defun gemini--formatter (file root)
  "Return the `gemini-format-function' for FILE of ROOT."
  (let ((buffer (find-buffer-visiting file)))
    (if (and buffer (local-variable-p 'gemini-format-function buffer))
        (buffer-local-value 'gemini-format-function buffer)
      (gemini--option 'gemini-format-function root))))

(defun gemini--format-accepted (task paths)
  "Note that PATHS of TASK were accepted, and format all that are now decided."
  (when-let* (((not gemini--inhibit-finish))
              (root (gemini--task-root task))
              (waiting (seq-filter (lambda (path) (gemini--formatter (gemini--file path root) root))
                                   (seq-union (gemini--task-unformatted task) paths))))
    (setf (gemini--task-unformatted task) waiting)
    (let ((pending (mapcar (lambda (mark) (plist-get mark :path))
                           (plist-get (gemini--ask task "marks" :paths (vconcat waiting)) :marks))))
      (setf (gemini--task-unformatted task) pending)
      (dolist (path (seq-difference waiting pending))
        (let ((file (gemini--file path root)))
          (when (file-regular-p file)
            (with-demoted-errors "Formatting: %S"
              (gemini--format-file file (gemini--formatter file root)))))))))

(defun gemini--format-file (file formatter)
  "Run the function FORMATTER on FILE, if it is text, and save the result."
  (let ((visiting (find-buffer-visiting file)))
    (with-current-buffer (gemini--visit file)
      (unwind-protect
          (when (and (gemini--editing-mode-p major-mode) (not (gemini--converted-p)))
            (let ((handle (gemini--begin-undo-step)))
              (save-excursion (save-restriction (widen) (funcall formatter)))
              (when (and gemini-save-on-accept (buffer-modified-p)) (gemini--save (gemini--coding)))
              (gemini--end-undo-step handle)))
        (unless (or visiting (buffer-modified-p)) (kill-buffer))))))

(provide 'gemini-accept)
;;; gemini-accept.el ends here
