;;; gemini-inline.el --- Reviewing hunks in their own buffers  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; A walk shows each hunk in its file and reads a key, in the manner of
;; `query-replace'.  A hunk that overlays cannot show whole is shown as a diff
;; instead.  Each decision goes to the service at once, so stopping anywhere
;; loses nothing.
;;
;; Outside a walk, marks in the fringe show where a proposal would change a file.
;; They move with the text, so nothing runs while the user types.

;;; Code:

(require 'gemini-remarks)

(defcustom gemini-mark-proposals t
  "Whether a visited file shows where its proposal would change it.
The marks are in the fringe.  In a terminal they are in the margin, or if
there is none, in the first column.  They need `gemini-bridge-mode'."
  :type 'boolean
  :safe #'booleanp
  :group 'gemini)

(defface gemini-mark '((t :inherit font-lock-keyword-face))
  "Face for the mark beside a line that a proposal would change."
  :group 'gemini)

(cl-defstruct (gemini--walk (:copier nil))
  "A review in place."
  task
  (reviews nil :documentation "The pending reviews, in the order of the walk.")
  (first nil :documentation "The name of the file that the walk begins with.")
  (only-new nil :documentation "Non-nil if it passes over what an earlier round has seen.")
  (notice nil :documentation "What the echo area says before all else, until the next key.")
  (name nil :documentation "The name of the present file.")
  (index 0 :documentation "The number of the present hunk in it.")
  (moves nil :documentation "The `gemini--move' of each key so far, the last first.")
  (accepted nil :documentation "A path for each accept that stands, to be formatted at the end.")
  (unsaved nil :documentation "The buffer that has taken hunks, and has more to come.")
  (windows nil :documentation "The window configuration to go back to.")
  (visited nil :documentation "The buffers that were made for the walk.")
  (hide #'ignore :documentation "A function that removes what is shown.")
  (release #'ignore :documentation "A function that removes the walk's transient keymap."))

(cl-defstruct (gemini--move (:copier nil))
  "What it takes to go back over one key of a walk."
  name index
  (accepts nil :documentation "The journal's steps for what it took, the last first.")
  (dropped nil :documentation "The journal's ids of the revisions to restore, after a drop.")
  (digest nil :documentation "The digest of the review that it left, if any."))

(defvar gemini--walk nil
  "The review in place that is going on.")

(defconst gemini--inline-keys
  '(("y" . "take") ("n" . "drop") ("SPC" . "skip") ("DEL" . "back") ("x" . "without it?")
    ("m" . "remark") ("q" . "stop") ("?" . "more"))
  "The keys that the echo area shows.")

(defconst gemini--inline-more-keys
  '(("!" . "take the file") ("s" . "split") ("t" . "check") ("O" . "its output") ("e" . "ediff")
    ("u" . "undo"))
  "The keys that it shows when asked.")

(defvar gemini-inline-map
  (let ((map (make-sparse-keymap)))
    (define-key map "y" #'gemini-inline-take)
    (define-key map "n" #'gemini-inline-drop)
    (define-key map " " #'gemini-inline-skip)
    (define-key map (kbd "DEL") #'gemini-inline-back)
    (define-key map "!" #'gemini-inline-take-file)
    (define-key map "s" #'gemini-inline-split)
    (define-key map "x" #'gemini-inline-check-without)
    (define-key map "t" #'gemini-inline-check)
    (define-key map "O" #'gemini-inline-show-output)
    (define-key map "e" #'gemini-inline-ediff)
    (define-key map "m" #'gemini-inline-remark)
    (define-key map "u" #'gemini-inline-undo)
    (define-key map "?" #'gemini-inline-help)
    (define-key map "q" #'gemini-inline-quit)
    (define-key map (kbd "RET") #'gemini-inline-quit)
    map)
  "Keys for a review in place.  Any other ends it, unless it only scrolls.")

;;;; Showing

(defun gemini--hunk-changes (hunk)
  "Return the edits of HUNK in the current buffer, or nil if it has other text."
  (let ((changes (mapcar #'gemini--span-change (plist-get hunk :spans))))
    (and (not (memq nil changes)) changes)))

(defun gemini--span-change (span)
  "Return (START END NEW-TEXT) for SPAN, or nil if this buffer has other text."
  (let ((start (gemini--line-position (1+ (plist-get span :start))))
        (end (gemini--line-position (1+ (plist-get span :end))))
        (added (plist-get span :added)))
    (and (equal (buffer-substring start end) (plist-get span :removed))
         (list start end (if (or (string-empty-p added) (string-suffix-p "\n" added))
                             added
                           (concat added "\n"))))))

(defun gemini--show-changes (task edits)
  "Show EDITS, each (START END NEW-TEXT), and return the overlays.
The service of TASK finds the words that differ."
  (let* ((pair (pcase-lambda (`(,start ,end ,text))
                 (vector (buffer-substring-no-properties start end) text)))
         (answer (gemini--ask task "words" :pairs (vconcat (mapcar pair edits)))))
    (apply #'append (seq-mapn #'gemini--show-change edits (plist-get answer :words)))))

(defun gemini--walk-buffer (walk review hunk)
  "Return the buffer in which HUNK of REVIEW of WALK can be shown, if there is one."
  (let ((file (gemini--review-file (gemini--walk-task walk) review))
        (visiting (gemini--walk-visiting walk review)))
    (when (and hunk (member (plist-get review :kind) '("modify" "rename"))
               (not (gemini--transformed-file-p file))
               ;; The new lines must fit the window, since an overlay's text cannot be scrolled.
               (seq-every-p (lambda (span)
                              (< (- (plist-get span :newEnd) (plist-get span :newStart))
                                 (- (window-body-height) 4)))
                            (plist-get hunk :spans)))
      (with-current-buffer (gemini--visit file)
        (unless visiting (push (current-buffer) (gemini--walk-visited walk)))
        (and (not gemini--ediff) (not (gemini--converted-p)) (current-buffer))))))

(defun gemini--walk-show-in-place (walk hunk)
  "Show HUNK of WALK in the current buffer.  Return nil if it does not fit there."
  (let ((cover (gemini--reveal)))
    (if-let* ((changes (gemini--hunk-changes hunk)))
        (let ((overlays (gemini--show-changes (gemini--walk-task walk) changes)))
          (setf (gemini--walk-hide walk)
                (lambda () (mapc #'delete-overlay overlays) (funcall cover)))
          (pop-to-buffer-same-window (current-buffer))
          (goto-char (caar changes))
          (let ((room (- (window-body-height) (length (split-string (plist-get hunk :text) "\n")))))
            (recenter (max 1 (+ 3 (/ room 2)))))
          t)
      (funcall cover)
      nil)))

(defun gemini--walk-show-as-diff (walk review hunk)
  "Show HUNK of REVIEW of WALK in a buffer of its own, or without one, all of it."
  ;; The label "seen" is left out, since the echo area has it.
  (let* ((text (gemini--diff-section
                `(,@(and hunk `(:hunks ((:isSeen nil ,@hunk)))) :isSeen nil ,@review)))
         (root (gemini--task-root (gemini--walk-task walk)))
         (buffer (gemini--diff-buffer "*gemini hunk*" root text)))
    (cl-pushnew buffer (gemini--walk-visited walk))
    (save-current-buffer
      (pop-to-buffer-same-window buffer)
      (goto-char (point-min)))))

(defun gemini--walk-show (walk &optional notice)
  "Show the present hunk of WALK and wait for a key, or else end the walk.
NOTICE comes first in the echo area."
  (while (and (gemini--walk-review walk)
              (not (gemini--walk-shows-p walk (gemini--walk-part walk))))
    (cl-incf (gemini--walk-index walk)))
  (if-let* ((review (gemini--walk-review walk)))
      (let* ((hunk (gemini--walk-hunk walk))
             (buffer (gemini--walk-buffer walk review hunk)))
        (unless (and buffer (with-current-buffer buffer (gemini--walk-show-in-place walk hunk)))
          (gemini--walk-show-as-diff walk review hunk))
        (setf gemini--walk walk
              (gemini--walk-notice walk) notice
              (gemini--walk-release walk)
              (set-transient-map gemini-inline-map #'gemini--walk-command-p #'gemini--walk-abandon))
        (gemini--mark-seen (gemini--walk-task walk) (list (gemini--walk-part walk)))
        (gemini--walk-say walk review))
    (set-window-configuration (gemini--walk-windows walk))
    (gemini--walk-end walk notice (and (gemini--walk-moves walk) "; DEL goes back"))
    (when (gemini--walk-moves walk) (gemini--walk-offer-back walk))))

(defun gemini--walk-say (walk checked)
  "Say where WALK is, and its keys.  CHECKED has the :lastRun to show."
  (let* ((review (gemini--walk-review walk))
         (ahead (seq-mapcat #'gemini--review-parts (memq review (gemini--walk-reviews walk))))
         (message-log-max nil))
    (message "%s%s: %s; %d to go\n%s"
             (concat (gemini--walk-notice walk) (gemini--label (gemini--walk-task walk) "%s: "))
             (gemini--printable (gemini--old-side review :name))
             (string-join `(,(gemini--describe-proposal review)
                            ,@(gemini--describe-flags (gemini--walk-part walk))
                            ,(gemini--describe-run checked))
                          ", ")
             (seq-count (apply-partially #'gemini--walk-shows-p walk)
                        (nthcdr (gemini--walk-index walk) ahead))
             (gemini--describe-keys gemini--inline-keys))))

(defun gemini--walk-say-again (task)
  "Bring the echo area up to date with the check of TASK, if a walk reviews it."
  (when-let* ((walk gemini--walk)
              ((eq task (gemini--walk-task walk)))
              (review (gemini--walk-review walk)))
    (gemini--ask-later task "lastRun" (list :path (plist-get review :path))
                       (lambda (answer)
                         (when (and (eq walk gemini--walk) (not (active-minibuffer-window)))
                           (gemini--walk-say walk answer))))))

(defun gemini--walk-offer-back (walk)
  "Have DEL go back into WALK, which has ended, if it is the next key."
  (let ((map (make-sparse-keymap)))
    (define-key map (kbd "DEL")
                (lambda () (interactive) (setq gemini--walk walk) (gemini-inline-back)))
    (set-transient-map map)))

;;;; Starting and ending

;;;###autoload
(defun gemini-inline-review ()
  "Go through the proposed hunks where they are, with one key for each.
The files come in the order of their paths, from the current one on.
After the agent has revised its change, only what is new to you comes.

\\{gemini-inline-map}"
  (interactive)
  (gemini--walk-abandon)
  (let* ((task (gemini--task-to-review))
         (walk (make-gemini--walk :task task :windows (current-window-configuration))))
    (gemini--prepare-checks task (gemini--require-pending task (gemini--walk-refresh walk)))
    ;; A list's window is too small for a file.
    (when (derived-mode-p 'tabulated-list-mode) (select-window (get-largest-window)))
    (gemini--add-hook 'gemini--checking-functions #'gemini--walk-say-again)
    (setf (gemini--walk-only-new walk) (seq-some #'gemini--unread-p (gemini--walk-reviews walk)))
    (gemini--walk-show walk)))

(defun gemini--walk-command-p ()
  "Return non-nil if the command that is about to run is a part of the walk."
  (and (symbolp this-command)
       (or (where-is-internal this-command (list gemini-inline-map) t)
           (get this-command 'scroll-command)
           (string-match-p "scroll\\|recenter\\|\\`ignore\\'" (symbol-name this-command)))))

(defun gemini--walk-abandon ()
  "End the walk, since the user has gone on to something else."
  (when gemini--walk (gemini--walk-end (gemini--walk-pause))))

(defun gemini--walk ()
  "Return the review in place that is going on, or signal an error."
  (or gemini--walk (user-error "No review in place is going on")))

(defun gemini--walk-pause ()
  "Take the present hunk and its keys away, and return the walk."
  (let ((walk (gemini--walk)))
    (setq gemini--walk nil)
    (funcall (gemini--walk-release walk))
    (funcall (gemini--walk-hide walk))
    (setf (gemini--walk-hide walk) #'ignore)
    walk))

(defun gemini--walk-end (walk &optional notice hint)
  "Save and format what WALK has taken, and kill the buffers that only it needed.
Say what is left of it, between NOTICE and HINT."
  (gemini--walk-save walk)
  (gemini--format-accepted (gemini--walk-task walk) (gemini--walk-accepted walk))
  (when (and (gemini--walk-moves walk) (gemini--task-accepts (gemini--walk-task walk))
             (or (gemini--walk-accepted walk) (not (gemini--walk-reviews walk))))
    (gemini--report-taken (gemini--walk-task walk)))
  (dolist (buffer (gemini--walk-visited walk))
    (when (and (buffer-live-p buffer) (not (buffer-modified-p buffer))
               (not (and (buffer-file-name buffer) (get-buffer-window buffer t))))
      (kill-buffer buffer)))
  (let ((left (apply #'+ (mapcar #'gemini--count-parts (gemini--walk-reviews walk)))))
    (message "%s" (concat notice (if (zerop left) "All is reviewed" (format "%d left pending" left))
                          hint (gemini--describe-remarks (gemini--walk-task walk))))))

(defun gemini--walk-step (action)
  "Call ACTION with the walk, and show where that leads, with any error."
  (let ((walk (gemini--walk-pause))
        (notice nil))
    (condition-case failure
        (funcall action walk)
      (gemini-outdated (setq notice "That had changed; look again"))
      ((user-error quit) (setq notice (error-message-string failure))))
    (gemini--walk-refresh walk)
    (gemini--walk-save walk (gemini--walk-review walk))
    (gemini--walk-show walk (and notice (concat (string-remove-suffix "." notice) ".  ")))))

;;;; The keys

(defun gemini-inline-take ()
  "Take the hunk that is shown."
  (interactive)
  (gemini--walk-step (lambda (walk) (gemini--walk-decide walk "accept"))))

(defun gemini-inline-drop ()
  "Drop the hunk that is shown."
  (interactive)
  (gemini--walk-step (lambda (walk) (gemini--walk-decide walk "reject"))))

(defun gemini-inline-take-file ()
  "Take the hunk that is shown, and those after it in its file."
  (interactive)
  (gemini--walk-step (lambda (walk) (gemini--walk-decide walk "accept" 'rest))))

(defun gemini-inline-skip ()
  "Leave the hunk that is shown pending, and go to the next."
  (interactive)
  (gemini--walk-step #'gemini--walk-skip))

(defun gemini-inline-split ()
  "Show the hunk as a hunk for each changed passage."
  (interactive)
  (gemini--walk-step
   (lambda (walk) (gemini--split-hunk (gemini--walk-task walk) (gemini--walk-hunk walk)))))

(defun gemini-inline-check-without ()
  "Say whether the last check passes without the hunk that is shown."
  (interactive)
  (let ((walk (gemini--walk)))
    (gemini--check-without (gemini--walk-task walk) (gemini--walk-review walk)
                           (gemini--hunk-lines (gemini--walk-hunk walk))
                           (gemini--walk-reporter walk))))

(defun gemini-inline-check ()
  "Run the last check now, on what accepting all that is pending would give."
  (interactive)
  (let ((walk (gemini--walk)))
    (gemini--check-and-say (gemini--walk-task walk) '(:again t) "What you would get"
                           (gemini--walk-reporter walk))))

(defun gemini-inline-help ()
  "Show the other keys of a review in place."
  (interactive)
  (funcall (gemini--walk-reporter (gemini--walk)) (gemini--describe-keys gemini--inline-more-keys)))

(defun gemini-inline-show-output ()
  "Show what the last check printed, and stay at the hunk."
  (interactive)
  (save-selected-window (gemini-show-check-output))
  (gemini--walk-say-again (gemini--walk-task gemini--walk)))

(defun gemini--walk-reporter (walk)
  "Return a function to show a text about the present hunk of WALK.
Once the walk has moved on it shows nothing, since the text would seem
to be about the new hunk."
  (let ((moves (gemini--walk-moves walk)))
    (lambda (text)
      (when (and (eq walk gemini--walk) (eq moves (gemini--walk-moves walk)))
        (setf (gemini--walk-notice walk) (concat text "\n"))
        (gemini--walk-say-again (gemini--walk-task walk))))))

(defun gemini-inline-back ()
  "Go back to the last hunk.  If you took or dropped it, it is pending again."
  (interactive)
  (gemini--walk-step #'gemini--walk-back))

(defun gemini-inline-undo ()
  "Take back the last accept, and go to the hunk that is pending again."
  (interactive)
  (gemini--walk-step
   (lambda (walk)
     (gemini--walk-undo walk)
     (setf (gemini--walk-moves walk) nil)
     (let ((before (gemini--walk-places walk)))
       (gemini--walk-refresh walk)
       (pcase (seq-find (lambda (place) (not (assoc (car place) before)))
                        (gemini--walk-places walk))
         (`((,name . ,_) . ,index)
          (setf (gemini--walk-name walk) name (gemini--walk-index walk) index)))))))

(defun gemini--walk-places (walk)
  "Return ((NAME . CHANGED-TEXTS) . INDEX) for each hunk of WALK.
The car tells a hunk from the others, even after its lines have moved."
  (mapcan (lambda (review)
            (seq-map-indexed
             (lambda (hunk index)
               (cons (cons (plist-get review :name)
                           (mapcan (lambda (span)
                                     (list (plist-get span :removed) (plist-get span :added)))
                                   (plist-get hunk :spans)))
                     index))
             (or (plist-get review :hunks) '(nil))))
          (gemini--walk-reviews walk)))

(defun gemini-inline-remark ()
  "Note a remark on the hunk that is shown, and skip it."
  (interactive)
  (let* ((walk (gemini--walk))
         (remark (let ((gemini--walk nil))
                   ;; The hunk stays visible, but y and n must now type themselves.
                   (funcall (gemini--walk-release walk))
                   (condition-case nil (gemini--read-remark) (quit nil)))))
    (gemini--walk-step
     (lambda (walk)
       (when remark
         (gemini--add-remark (gemini--walk-task walk) (gemini--walk-review walk)
                             (gemini--walk-hunk walk) remark)
         (gemini--walk-skip walk))))))

(defun gemini-inline-ediff ()
  "Review the file that is shown in ediff."
  (interactive)
  (let ((walk (gemini--walk-pause)))
    (gemini--walk-end walk)
    (gemini--ediff-path (gemini--walk-task walk) (plist-get (gemini--walk-review walk) :path))))

(defun gemini-inline-quit ()
  "Stop here, and leave the rest pending."
  (interactive)
  (gemini--walk-end (gemini--walk-pause)))

;;;; The order

(defun gemini--walk-before-p (walk a b)
  "Whether the file named A comes before B in WALK, which wraps around."
  (let ((first (gemini--walk-first walk)))
    (if (eq (string< a first) (string< b first)) (string< a b) (string< b first))))

(defun gemini--walk-refresh (walk)
  "Bring the reviews of WALK up to date."
  (let* ((known (gemini--walk-reviews walk))
         (answer (gemini--ask (gemini--walk-task walk) "reviews" :hunks t :quoted t :runsApart t
                              :quick (if known t :false)
                              :split (vconcat (gemini--task-split (gemini--walk-task walk)))
                              :known (gemini--review-keys known)))
         (reviews (gemini--merge-reviews answer known)))
    (setf (gemini--task-remarks (gemini--walk-task walk)) (plist-get answer :remarks))
    (unless (gemini--walk-first walk)
      (let ((here (seq-find (lambda (review)
                              (eq (gemini--walk-visiting walk review) (current-buffer)))
                            reviews)))
        (setf (gemini--walk-first walk) (or (plist-get here :name) "")
              (gemini--walk-name walk) (gemini--walk-first walk))))
    (setf (gemini--walk-reviews walk)
          (seq-sort-by (lambda (review) (plist-get review :name))
                       (apply-partially #'gemini--walk-before-p walk) reviews))))

(defun gemini--walk-visiting (walk review)
  "Return the buffer of the file that REVIEW of WALK would change, if it has one."
  (let ((file (gemini--review-file (gemini--walk-task walk) review)))
    (seq-find (lambda (buffer) (equal file (gemini--true-name buffer))) (buffer-list))))

(defun gemini--review-parts (review)
  "Return the parts in which REVIEW is decided: its hunks, or else all of it."
  (or (and (not (plist-get review :conflict)) (plist-get review :hunks)) (list review)))

(defun gemini--count-parts (review)
  "Return in how many parts REVIEW is decided."
  (length (gemini--review-parts review)))

(defun gemini--walk-shows-p (walk part)
  "Return non-nil unless WALK passes over PART, a hunk or a review."
  (or (not (gemini--walk-only-new walk)) (plist-get part :isNew)))

(defun gemini--walk-part (walk)
  "Return the present hunk of WALK, or else the review that is decided whole."
  (or (gemini--walk-hunk walk) (gemini--walk-review walk)))

(defun gemini--walk-review (walk)
  "Return the present review of WALK, moving on if it has no hunk left there."
  (let* ((name (gemini--walk-name walk))
         (review (seq-find (lambda (one)
                             (if (equal (plist-get one :name) name)
                                 (< (gemini--walk-index walk) (gemini--count-parts one))
                               (gemini--walk-before-p walk name (plist-get one :name))))
                           (gemini--walk-reviews walk))))
    (when (and review (not (equal (plist-get review :name) name)))
      (setf (gemini--walk-name walk) (plist-get review :name) (gemini--walk-index walk) 0))
    review))

(defun gemini--walk-hunk (walk)
  "Return the present hunk of WALK, or nil if its file is decided whole."
  (let ((review (gemini--walk-review walk)))
    (unless (plist-get review :conflict)
      (nth (gemini--walk-index walk) (plist-get review :hunks)))))

;;;; Moving on

(defun gemini--walk-digest (walk name)
  "Return the digest of the review in WALK of the file called NAME, if it has one."
  (plist-get (seq-find (lambda (review) (equal (plist-get review :name) name))
                       (gemini--walk-reviews walk))
             :digest))

(defun gemini--walk-move (walk)
  "Return a `gemini--move' that would go back to the present hunk of WALK."
  (make-gemini--move :name (gemini--walk-name walk) :index (gemini--walk-index walk)))

(defun gemini--walk-skip (walk)
  "Leave the present hunk of WALK pending."
  (push (gemini--walk-move walk) (gemini--walk-moves walk))
  (cl-incf (gemini--walk-index walk)))

(defun gemini--walk-decide (walk verdict &optional rest)
  "Give VERDICT on the present hunk of WALK, or also on the REST of its file."
  (let* ((move (gemini--walk-move walk))
         (whole (and rest (zerop (gemini--walk-index walk))))
         ;; Hunks that were skipped stay pending.
         (count (if (and rest (not whole)) (gemini--walk-parts-left walk) 1)))
    (dotimes (_ count)
      (let ((path (plist-get (gemini--walk-review walk) :path))
            (answer (gemini--walk-send walk verdict whole)))
        (if (equal verdict "accept")
            (progn (push (plist-get answer :step) (gemini--move-accepts move))
                   (push path (gemini--walk-accepted walk)))
          (setf (gemini--move-dropped move) (plist-get answer :dropped))))
      (cl-pushnew move (gemini--walk-moves walk))
      (gemini--walk-refresh walk)
      (setf (gemini--move-digest move)
            (gemini--walk-digest walk (gemini--move-name move))))))

(defun gemini--walk-parts-left (walk)
  "Return how many parts of the present file of WALK are yet to be shown."
  (- (gemini--count-parts (gemini--walk-review walk)) (gemini--walk-index walk)))

(defun gemini--walk-send (walk verdict whole)
  "Give VERDICT on the present hunk of WALK, or its WHOLE file.  Return the answer.
A file is saved only with its last hunk, so that no watcher sees half a change."
  (let* ((review (gemini--walk-review walk))
         (waiting (and gemini-save-on-accept (not whole) (> (gemini--walk-parts-left walk) 1)
                       (equal (plist-get review :kind) "modify")
                       (gemini--walk-visiting walk review))))
    (when (and waiting (equal verdict "accept")) (setf (gemini--walk-unsaved walk) waiting))
    (let ((gemini-save-on-accept (and gemini-save-on-accept (not waiting)))
          ;; Formatting waits for the end, since it would keep DEL from undoing an accept.
          (gemini--inhibit-finish t))
      (gemini--decide (gemini--walk-task walk)
                      `((,review ,verdict :lines ,(and (not whole) (gemini--hunk-lines
                                                                    (gemini--walk-hunk walk)))))))))

(defun gemini--walk-save (walk &optional review)
  "Save the hunks that WALK has taken, unless they are in the file of REVIEW."
  (let ((buffer (gemini--walk-unsaved walk)))
    (when (and (buffer-live-p buffer)
               (not (and review (eq buffer (gemini--walk-visiting walk review)))))
      (setf (gemini--walk-unsaved walk) nil)
      (with-current-buffer buffer
        (when (buffer-modified-p)
          (condition-case failure
              (progn (gemini--require-one-version) (gemini--put-bytes (gemini--bytes)))
            (error (display-warning 'gemini (format "The hunks that you took are not saved: %s"
                                                    (error-message-string failure))))))))))

;;;; Going back

(defun gemini--walk-undo (walk &optional step)
  "Take back the last accept of WALK, which must be STEP if that is given."
  (let* ((buffer (gemini--walk-unsaved walk))
         (is-unsaved (and (buffer-live-p buffer)
                          (equal (car (gemini--walk-accepted walk))
                                 (gemini--path (gemini--true-name buffer)))))
         (gemini-save-on-accept (and gemini-save-on-accept (not is-unsaved))))
    (gemini--undo (gemini--walk-task walk) step)
    (pop (gemini--walk-accepted walk))))

(defun gemini--walk-back (walk)
  "Go back over the last key of WALK, and make what it decided pending again."
  (let ((task (gemini--walk-task walk))
        (move (or (car (gemini--walk-moves walk)) (user-error "This is the first hunk"))))
    (gemini--walk-refresh walk)
    (when (and (or (gemini--move-accepts move) (gemini--move-dropped move))
               (not (equal (gemini--move-digest move)
                           (gemini--walk-digest walk (gemini--move-name move)))))
      (user-error "%s has changed since; see the journal" (gemini--move-name move)))
    (while (gemini--move-accepts move)
      (gemini--walk-undo walk (car (gemini--move-accepts move)))
      (pop (gemini--move-accepts move)))
    (when-let* ((ids (gemini--move-dropped move)))
      (setf (gemini--task-decided task) nil)
      (gemini--after-decision task (gemini--ask task "restore" :ids (vconcat ids))))
    (pop (gemini--walk-moves walk))
    (setf (gemini--walk-name walk) (gemini--move-name move)
          (gemini--walk-index walk) (gemini--move-index move))))

;;;; Marks

(defvar-local gemini--marks nil
  "The overlays that mark this buffer's proposal.")

(defvar gemini--marking nil
  "Non-nil while marks are shown.  An update may come after that has ended.")

(defun gemini--show-marks (on)
  "Keep each mark up to date if ON is non-nil, and else remove all."
  (setq gemini--marking on)
  (if (not on)
      (dolist (buffer (buffer-list)) (with-current-buffer buffer (gemini--put-marks nil)))
    (gemini--add-hook 'gemini-proposals-changed-functions #'gemini--update-marks-soon)
    (gemini--add-hook 'find-file-hook #'gemini--mark-this-file)
    (gemini--add-hook 'after-revert-hook #'gemini--mark-this-file)
    (dolist (project (seq-filter #'gemini--project-service gemini--projects))
      (gemini--update-marks-soon (gemini--project-root project)))))

(defun gemini--mark-this-file ()
  "Have the current buffer marked, if the service of its project was started."
  (dolist (project (seq-filter #'gemini--project-service gemini--projects))
    (when (string-prefix-p (gemini--project-root project) (gemini--true-name))
      (gemini--update-marks-soon (gemini--project-root project)))))

(defun gemini--update-marks-soon (root &optional _pending)
  "Mark the buffers of ROOT anew, once its proposals have stopped changing."
  (let ((project (gemini--project root)))
    (when-let* ((timer (gemini--project-marks-timer project))) (cancel-timer timer))
    (setf (gemini--project-marks-timer project)
          (and (gemini--option 'gemini-mark-proposals root)
               (gemini--later 0.2 #'gemini--update-marks root)))))

(defun gemini--update-marks (root)
  "Ask where the files of ROOT would change, and mark their buffers."
  (when-let* (((gemini--live-service root))
              (buffers (mapcar (lambda (buffer)
                                 (list (gemini--path (gemini--true-name buffer)) buffer
                                       (buffer-chars-modified-tick buffer)))
                               (gemini--buffers-in root))))
    (gemini--ask-later
     (gemini--find-task root) "allMarks" (list :paths (vconcat (mapcar #'car buffers)))
     (lambda (answer)
       (pcase-dolist (`(,path ,buffer ,tick) buffers)
         (cond ((not (buffer-live-p buffer)))
               ((/= tick (buffer-chars-modified-tick buffer)) (gemini--update-marks-soon root))
               (t (with-current-buffer buffer
                    (gemini--put-marks (seq-filter (lambda (one) (equal (plist-get one :path) path))
                                                   (plist-get answer :marks)))))))))))

(defun gemini--put-marks (proposals)
  "Mark the lines that PROPOSALS would change in this buffer, and no others."
  (mapc #'delete-overlay gemini--marks)
  (setq gemini--marks nil)
  (when (and proposals gemini--marking)
    (let ((line 0))
      (save-excursion
        (save-restriction
          (widen)
          (goto-char (point-min))
          (dolist (span (or (seq-mapcat (lambda (one) (plist-get one :spans)) proposals)
                            '((:start 0 :end 0))))
            (let ((start (plist-get span :start)))
              ;; Overlays slow down editing, so a long passage is marked only at its start.
              (dotimes (i (max 1 (min 5 (- (plist-get span :end) start))))
                (forward-line (- (+ start i) line))
                (setq line (+ start i))
                (push (gemini--make-mark) gemini--marks)))))))))

(defun gemini--make-mark ()
  "Return a mark for the line that begins at point.
On a terminal it uses a margin only if the buffer has one.  Emacs can
crash there if it collects garbage just after a window with a margin
has changed, and a review does much of both."
  (if-let* ((display (cond ((display-graphic-p) '(left-fringe vertical-bar gemini-mark))
                           ((> (or left-margin-width 0) 0)
                            `((margin left-margin) ,(propertize "|" 'face 'gemini-mark))))))
      (gemini--make-overlay (point) (point) 'before-string (propertize " " 'display display))
    (let* ((end (min (point-max) (1+ (point))))
           (overlay (make-overlay (max (point-min) (1- end)) end nil 'front-advance)))
      (overlay-put overlay 'face '(:inherit gemini-mark :inverse-video t))
      overlay)))

(provide 'gemini-inline)
;;; gemini-inline.el ends here
