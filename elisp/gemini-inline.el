;;; gemini-inline.el --- Review hunks where they are  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; Shows each hunk of a walk and reads a key, in the manner of `query-replace'.
;; A hunk that overlays cannot show whole is shown as a diff instead.

;;; Code:

(require 'gemini-change)
(require 'gemini-diff)
(require 'gemini-remark)
(require 'gemini-walk)

(defvar gemini--walk nil
  "The review in place that is going on.")

(defconst gemini--inline-keys
  '(("y" . "take") ("n" . "drop") ("SPC" . "skip") ("DEL" . "back") ("!" . "file")
    ("e" . "ediff") ("m" . "remark") ("u" . "undo") ("q" . "stop"))
  "The keys that the echo area shows.")

(defvar gemini-inline-map
  (let ((map (make-sparse-keymap)))
    (define-key map "y" #'gemini-inline-take)
    (define-key map "n" #'gemini-inline-drop)
    (define-key map " " #'gemini-inline-skip)
    (define-key map (kbd "DEL") #'gemini-inline-back)
    (define-key map "!" #'gemini-inline-take-file)
    (define-key map "e" #'gemini-inline-ediff)
    (define-key map "m" #'gemini-inline-remark)
    (define-key map "u" #'gemini-inline-undo)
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

(defun gemini--walk-buffer (walk review hunk)
  "Return the buffer in which HUNK of REVIEW of WALK can be shown, if there is one."
  (let ((file (gemini--file (gemini--old-side review :path) (gemini--walk-root walk)))
        (visiting (gemini--walk-visiting walk review)))
    (when (and hunk (member (plist-get review :kind) '("modify" "rename"))
               (not (gemini--transformed-file-p file))
               ;; Text in an overlay cannot be scrolled through.
               (seq-every-p (lambda (span)
                              (< (- (plist-get span :newEnd) (plist-get span :newStart))
                                 (- (window-body-height) 4)))
                            (plist-get hunk :spans)))
      (with-current-buffer (gemini--visit file)
        (unless visiting (push (current-buffer) (gemini--walk-visited walk)))
        (and (not gemini--ediff) (not (gemini--unlike-file-p)) (current-buffer))))))

(defun gemini--walk-show-in-place (walk hunk)
  "Show HUNK of WALK in the current buffer.  Return nil if it does not fit there."
  (let ((cover (gemini--reveal)))
    (if-let* ((changes (gemini--hunk-changes hunk)))
        (let ((overlays (gemini--show-changes (gemini--walk-root walk) changes)))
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
  (with-current-buffer (get-buffer-create "*gemini hunk*")
    (let ((inhibit-read-only t))
      (erase-buffer)
      (insert (gemini--diff-section (if hunk `(:hunks (,hunk) ,@review) review))))
    (diff-mode)
    (gemini--show-as-diff)
    (setq default-directory (gemini--walk-root walk))
    (cl-pushnew (current-buffer) (gemini--walk-visited walk))
    (set-buffer-modified-p nil)
    (pop-to-buffer-same-window (current-buffer))
    (goto-char (point-min))))

(defun gemini--walk-show (walk &optional news)
  "Show the present hunk of WALK and wait for a key, or end it.  NEWS comes first."
  (if-let* ((review (gemini--walk-review walk)))
      (let* ((hunk (gemini--walk-hunk walk))
             (buffer (gemini--walk-buffer walk review hunk))
             (left (apply #'+ (- (gemini--walk-index walk))
                          (mapcar #'gemini--count-steps (memq review (gemini--walk-reviews walk)))))
             (message-log-max nil))
        (unless (and buffer (with-current-buffer buffer (gemini--walk-show-in-place walk hunk)))
          (gemini--walk-show-as-diff walk review hunk))
        (setf gemini--walk walk
              (gemini--walk-release walk)
              (set-transient-map gemini-inline-map #'gemini--walk-goes-on-p #'gemini--walk-left))
        (message "%s%s: %s, %s; %d to go\n%s" (or news "")
                 (gemini--printable (gemini--old-side review :name))
                 (gemini--describe-proposal review) (gemini--describe-run review) left
                 (gemini--describe-keys gemini--inline-keys)))
    (set-window-configuration (gemini--walk-windows walk))
    (gemini--walk-end walk news (and (gemini--walk-trail walk) "; DEL goes back"))
    (when (gemini--walk-trail walk) (gemini--walk-offer-back walk))))

(defun gemini--walk-offer-back (walk)
  "Have DEL go back into WALK, which has ended, if it is the next key."
  (let ((map (make-sparse-keymap)))
    (define-key map (kbd "DEL")
                (lambda () (interactive) (setq gemini--walk walk) (gemini-inline-back)))
    (set-transient-map map)))

;;;; Starting and ending

;;;###autoload
(defun gemini-inline-review ()
  "Go through the project's hunks where they are, with one key for each.
The files come in the order of their paths, from the current one on.

\\{gemini-inline-map}"
  (interactive)
  (gemini--walk-left)
  (let ((walk (make-gemini--walk :root (gemini--root) :windows (current-window-configuration))))
    (unless (gemini--walk-refresh walk) (user-error "No proposal is pending"))
    (gemini--walk-show walk)))

(defun gemini--walk-goes-on-p ()
  "Return non-nil if the command that is about to run is a part of the walk."
  (and (symbolp this-command)
       (or (where-is-internal this-command (list gemini-inline-map) t)
           (get this-command 'scroll-command)
           (string-match-p "scroll\\|recenter\\|\\`ignore\\'" (symbol-name this-command)))))

(defun gemini--walk-left ()
  "End the walk, since the user has gone on to something else."
  (when gemini--walk (gemini--walk-end (gemini--walk-pause))))

(defun gemini--walk-pause ()
  "Take the present hunk and its keys away, and return the walk."
  (let ((walk (or gemini--walk (user-error "No review in place is going on"))))
    (setq gemini--walk nil)
    (funcall (gemini--walk-release walk))
    (funcall (gemini--walk-hide walk))
    (setf (gemini--walk-hide walk) #'ignore)
    walk))

(defun gemini--walk-end (walk &optional news hint)
  "Save and format what WALK has taken, and kill the buffers that only it needed.
Say what is left of it, between NEWS and HINT."
  (gemini--walk-save walk)
  (gemini--format-accepted (gemini--walk-root walk) (gemini--walk-accepted walk))
  (dolist (buffer (gemini--walk-visited walk))
    (when (and (buffer-live-p buffer) (not (buffer-modified-p buffer))
               (not (and (buffer-file-name buffer) (get-buffer-window buffer t))))
      (kill-buffer buffer)))
  (let ((left (apply #'+ (mapcar #'gemini--count-steps (gemini--walk-reviews walk)))))
    (message "%s" (concat news (if (zerop left) "All is reviewed" (format "%d left pending" left))
                          hint (gemini--describe-remarks (gemini--walk-root walk))))))

(defun gemini--walk-step (action)
  "Call ACTION with the walk, and show where that leads, with any error."
  (let ((walk (gemini--walk-pause))
        (news nil))
    (condition-case failure
        (funcall action walk)
      (gemini-outdated (setq news "That had changed; look again"))
      ((user-error quit) (setq news (error-message-string failure))))
    (gemini--walk-refresh walk)
    (gemini--walk-save walk (gemini--walk-review walk))
    (gemini--walk-show walk (and news (concat (string-remove-suffix "." news) ".  ")))))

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
     (setf (gemini--walk-trail walk) nil)
     (let ((before (gemini--walk-places walk)))
       (gemini--walk-refresh walk)
       (pcase (seq-find (lambda (place) (not (assoc (car place) before)))
                        (gemini--walk-places walk))
         (`((,name . ,_) . ,index)
          (setf (gemini--walk-name walk) name (gemini--walk-index walk) index)))))))

(defun gemini--walk-places (walk)
  "Return ((NAME . CHANGED-TEXTS) . INDEX) for each step of WALK."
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
  (let* ((walk (or gemini--walk (user-error "No review in place is going on")))
         (remark (let ((gemini--walk nil))
                   ;; The hunk stays in sight, but its keys are for typing now.
                   (funcall (gemini--walk-release walk))
                   (condition-case nil (gemini--read-remark) (quit nil)))))
    (gemini--walk-step
     (lambda (walk)
       (when remark
         (gemini--add-remark (gemini--walk-root walk) (gemini--walk-review walk)
                             (plist-get (gemini--walk-hunk walk) :text) remark)
         (gemini--walk-skip walk))))))

(defun gemini-inline-ediff ()
  "Review the file that is shown in ediff."
  (interactive)
  (let ((walk (gemini--walk-pause)))
    (gemini--walk-end walk)
    (gemini--ediff-path (gemini--walk-root walk) (plist-get (gemini--walk-review walk) :path))))

(defun gemini-inline-quit ()
  "Stop here, and leave the rest pending."
  (interactive)
  (gemini--walk-end (gemini--walk-pause)))

(provide 'gemini-inline)
;;; gemini-inline.el ends here
