;;; gemini-diff.el --- Reviewing all proposals as one diff  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; The whole change in `diff-mode', to accept or reject hunk by hunk.  Text
;; properties say which review and which of its hunks a line belongs to.

;;; Code:

(require 'gemini-ediff)

(defvar gemini-diff-mode-map
  (let ((map (make-sparse-keymap)))
    (define-key map "a" #'gemini-diff-accept-hunk)
    (define-key map "k" #'gemini-diff-reject-hunk)
    (define-key map "r" #'gemini-diff-reject-hunk-with-reason)
    (define-key map "m" 'gemini-remark)
    (define-key map "v" 'gemini-revise-hunk)
    (define-key map "A" #'gemini-diff-accept-all)
    (define-key map "e" #'gemini-diff-ediff)
    (define-key map "u" #'gemini-undo-accept)
    (define-key map "s" #'gemini-diff-split-hunk)
    (define-key map "x" #'gemini-diff-check-without)
    (define-key map "t" #'gemini-check)
    (define-key map "O" #'gemini-show-check-output)
    (define-key map "=" #'gemini-diff-since-last-look)
    (define-key map "T" 'gemini-take-task)
    (define-key map [remap diff-split-hunk] #'gemini-diff-split-hunk)
    (define-key map [remap diff-apply-hunk] #'gemini-diff-accept-hunk)
    map)
  "Keys for the diff of the proposals.")

(defconst gemini--seen-seconds 0.3
  "For how long a hunk must be in the window to count as seen.")

(defvar-local gemini--seen-timer nil
  "The timer that will note which hunks this diff shows.")

(defun gemini--show-as-diff ()
  "Set up the current buffer, in `diff-mode', for text that is not yet trusted."
  (setq buffer-read-only t
        buffer-undo-list t)
  ;; Highlighting the source would run its major mode on that text.
  (setq-local diff-font-lock-syntax nil))

(defun gemini--diff-buffer (name root text)
  "Return the buffer NAME, in the folder ROOT, showing the diff TEXT."
  (with-current-buffer (gemini--fill-buffer name #'diff-mode root text)
    (gemini--show-as-diff)
    (current-buffer)))

(define-derived-mode gemini-diff-mode diff-mode "Proposals"
  "Major mode for reviewing a task's proposals as one diff."
  :interactive nil
  (gemini--show-as-diff)
  (setq header-line-format '(:eval (gemini--diff-header))
        gemini--view (make-gemini--view :method "reviews" :params '(:hunks t :runsApart t)
                                        :draw #'gemini--diff-draw))
  (add-hook 'post-command-hook #'gemini--diff-mark-seen-soon nil t)
  ;; `diff-mode' has keys of its own for a read-only buffer, which would hide ours.
  (let ((keys (copy-keymap gemini-diff-mode-map)))
    (set-keymap-parent keys diff-mode-shared-map)
    (push (cons 'buffer-read-only keys) minor-mode-overriding-map-alist)))

(defun gemini--show-diff (task &optional action)
  "Show the proposals of TASK as one diff.  ACTION is for `display-buffer'."
  (gemini--show-view task "diff" #'gemini-diff-mode action))

;;;###autoload
(defun gemini-diff-proposals ()
  "Show the pending proposals as one diff, to decide hunk by hunk.

\\{gemini-diff-mode-map}"
  (interactive)
  (gemini--show-diff (gemini--task-to-review))
  (when-let* ((review (gemini--find-new gemini--shown #'list)))
    (let ((hunks (plist-get review :hunks)))
      (gemini--diff-go (plist-get review :name)
                       (or (seq-position hunks (gemini--find-new hunks #'list)) 0)))))

;;;###autoload
(defun gemini-diff-since-last-look ()
  "Show only what the agent has changed in its proposals since your last round."
  (interactive)
  (let* ((task (gemini--task-to-review))
         (text (plist-get (gemini--ask task "sinceLastRound") :diff)))
    (when (string-empty-p text) (user-error "Nothing has changed since you looked"))
    (pop-to-buffer (gemini--diff-buffer (gemini--buffer-name "news" task) (gemini--root) text))
    (gemini--join-task task)))

;;;; Drawing

(defun gemini--diff-header ()
  "Return the keys, or for one of several attempts, what to compare it by."
  (let ((summary (gemini--task-summary gemini--task)))
    (string-replace
     "%" "%%"
     (if (plist-get summary :group)
         (string-join `("T take" ,(gemini--describe-size summary) ,(gemini--describe-cost summary)
                        ,(gemini--describe-run summary) ,(plist-get summary :model))
                      "  ")
       "a accept  A all  k reject  s split  x without it?  m remark  e ediff  u undo  h more"))))

(defun gemini--diff-hunk-text (hunk)
  "Return the text for HUNK, with what the user knows of it on its first line."
  (let* ((text (plist-get hunk :text))
         (end (string-search "\n" text))
         (looks (gemini--describe-flags hunk)))
    (if looks (concat (substring text 0 end) " " (string-join looks ", ") (substring text end))
      text)))

(defun gemini--diff-run (review)
  "Return the text for the run of REVIEW."
  (propertize (gemini--with-font-lock-faces (gemini--describe-run review))
              'gemini-run (list (plist-get review :lastRun))))

(defun gemini--diff-redraw-run (review)
  "Bring the run up to date in the text of REVIEW, which begins at point."
  (let ((start (next-single-property-change (point) 'gemini-run)))
    (unless (equal (car (get-text-property start 'gemini-run)) (plist-get review :lastRun))
      (delete-region start (line-end-position))
      (goto-char start)
      (insert (propertize (gemini--diff-run review) 'gemini-review review)))))

(defun gemini--diff-section (review)
  "Return the text for REVIEW."
  (let* ((hunks (plist-get review :hunks))
         (placed (seq-mapcat (lambda (hunk) (plist-get hunk :remarks)) hunks))
         (facts `(,(gemini--describe-kind review)
                  ,@(cond ((plist-get review :link) '("link"))
                          ((plist-get review :binary) '("binary")))
                  ,@(gemini--describe-notes review)
                  ,@(and (plist-get review :conflict) '("CONFLICT"))
                  ,@(gemini--describe-flags
                     (if hunks (list :remarks (seq-difference (plist-get review :remarks) placed))
                       review)))))
    (propertize
     (apply #'concat
            "diff " (string-join facts ", ") "; " (gemini--diff-run review)
            (format "\n--- a/%s\n+++ b/%s\n"
                    (gemini--printable (gemini--old-side review :name))
                    (gemini--printable (plist-get review :name)))
            (seq-map-indexed (lambda (hunk index)
                               (propertize (gemini--diff-hunk-text hunk) 'gemini-hunk index))
                             hunks))
     'gemini-review review)))

(defun gemini--diff-section-end (position)
  "Return the end of the review's text that POSITION is in."
  (next-single-property-change position 'gemini-review nil (point-max)))

(defun gemini--diff-draw (_answer)
  "Redraw the reviews that have changed, with point on the hunk that is now there."
  (let ((inhibit-read-only t)
        (here (gemini--diff-property 'gemini-review))
        (index (or (gemini--diff-property 'gemini-hunk) 0)))
    (save-restriction
      (widen)
      (save-excursion
        (goto-char (point-min))
        (dolist (review (append gemini--shown '(nil)))
          (while (not (or (eobp) (memq (get-text-property (point) 'gemini-review) gemini--shown)))
            (remove-overlays (point) (gemini--diff-section-end (point)))
            (delete-region (point) (gemini--diff-section-end (point))))
          (cond ((not review))
                ((eq review (get-text-property (point) 'gemini-review))
                 (gemini--diff-redraw-run review)
                 (goto-char (gemini--diff-section-end (point))))
                (t (insert-before-markers (gemini--diff-section review)))))
        (unless gemini--shown (insert "No proposal is pending.\n")))
      (unless (memq here gemini--shown)
        (gemini--diff-go (or (plist-get here :name) "") index)
        (dolist (window (get-buffer-window-list nil nil t))
          (when (> (window-start window) (point))
            (set-window-start window (previous-single-property-change
                                      (min (1+ (point)) (point-max)) 'gemini-review nil (point-min))
                              t))
          (set-window-point window (point)))))
    (gemini--prepare-checks gemini--task gemini--shown)
    (gemini--diff-mark-seen-soon)))

(defun gemini--diff-go (name index)
  "Go to hunk INDEX of the file NAME, or else to the next hunk, or else the last."
  (let* ((next (seq-find (lambda (review)
                           (if (equal (plist-get review :name) name)
                               (< index (max 1 (length (plist-get review :hunks))))
                             (string< name (plist-get review :name))))
                         gemini--shown))
         (review (or next (car (last gemini--shown))))
         (start (or (text-property-any (point-min) (point-max) 'gemini-review review) (point-min)))
         (hunk (cond ((not next) (1- (length (plist-get review :hunks))))
                     ((equal (plist-get review :name) name) index)
                     (t 0))))
    (goto-char (or (text-property-any start (gemini--diff-section-end start) 'gemini-hunk hunk)
                   start))))

;;;; Marking hunks as seen

(defun gemini--diff-mark-seen-soon ()
  "Note the hunks in this diff's window, if it stays as it is for a moment."
  (when gemini--seen-timer (cancel-timer gemini--seen-timer))
  (setq gemini--seen-timer
        (gemini--later gemini--seen-seconds #'gemini--diff-mark-seen (current-buffer))))

(defun gemini--diff-mark-seen (buffer)
  "Note the hunks that end in the window of BUFFER as seen, if that is selected."
  (when (eq buffer (window-buffer))
    (with-current-buffer buffer
      (let ((end (window-end nil t))
            (position (window-start))
            (parts nil))
        (while (< position end)
          (let ((review (get-text-property position 'gemini-review))
                (index (get-text-property position 'gemini-hunk)))
            (setq position (next-single-property-change position 'gemini-hunk nil
                                                        (gemini--diff-section-end position)))
            (cond ((> position end))
                  (index (push (nth index (plist-get review :hunks)) parts))
                  ((not (plist-get review :hunks)) (push review parts)))))
        (gemini--mark-seen gemini--task parts)))))

;;;; Deciding

(defun gemini--diff-property (property)
  "Return PROPERTY of the line at point."
  (get-text-property (max (point-min) (min (point) (1- (point-max)))) property))

(defun gemini--diff-review ()
  "Return the review at point."
  (or (gemini--diff-property 'gemini-review) (user-error "No proposal here")))

(defun gemini--diff-hunk ()
  "Return the hunk at point, or nil if its file has none."
  (nth (or (gemini--diff-property 'gemini-hunk) 0) (plist-get (gemini--diff-review) :hunks)))

(defun gemini--diff-region-lines (start end)
  "Return the old and the new lines that differ from START to END."
  (save-excursion
    (goto-char (or (previous-single-property-change (1+ start) 'gemini-review) (point-min)))
    (when (> end (gemini--diff-section-end start)) (user-error "Select lines of one file"))
    (let (old new removed added)
      (while (< (point) end)
        (let ((selected (>= (line-end-position) start)))
          (cond ((not (get-text-property (point) 'gemini-hunk)))
                ;; A hunk's header counts lines from 1, but an empty side from 0.
                ((looking-at "@@ -\\([0-9]+\\),\\(0 \\)?.*?\\+\\([0-9]+\\),\\(0 \\)?")
                 (setq old (- (string-to-number (match-string 1)) (if (match-end 2) 0 1))
                       new (- (string-to-number (match-string 3)) (if (match-end 4) 0 1))))
                ((looking-at-p " ") (cl-incf old) (cl-incf new))
                ((looking-at-p "-") (when selected (push old removed)) (cl-incf old))
                ((looking-at-p "\\+") (when selected (push new added)) (cl-incf new))))
        (forward-line))
      (list :start (or (car (last removed)) 0) :end (1+ (or (car removed) -1))
            :newStart (or (car (last added)) 0) :newEnd (1+ (or (car added) -1))))))

(defun gemini--diff-part ()
  "Return the review at point, and its lines in the region or else the hunk."
  (if (not (use-region-p))
      (list (gemini--diff-review) (gemini--hunk-lines (gemini--diff-hunk)))
    (setq deactivate-mark t)
    (list (or (get-text-property (region-beginning) 'gemini-review) (user-error "No proposal here"))
          (gemini--diff-region-lines (region-beginning) (region-end)))))

(defun gemini--diff-decide (verdict &optional reason)
  "Give VERDICT on the region or the hunk at point, for REASON."
  (pcase-let ((`(,review ,lines) (gemini--diff-part)))
    (gemini--deciding-in-view
      (gemini--decide gemini--task `((,review ,verdict :lines ,lines :reason ,reason))))))

(defun gemini-diff-check-without ()
  "Say whether the last check passes without the region or the hunk at point."
  (interactive nil gemini-diff-mode)
  (apply #'gemini--check-without gemini--task (gemini--diff-part)))

(defun gemini-diff-split-hunk ()
  "Show the hunk at point as a hunk for each changed passage."
  (interactive nil gemini-diff-mode)
  (gemini--split-hunk gemini--task (gemini--diff-hunk))
  (gemini--refresh))

(defun gemini-diff-accept-hunk ()
  "Accept the hunk at point, or the lines in the region."
  (interactive nil gemini-diff-mode)
  (gemini--diff-decide "accept"))

(defun gemini-diff-reject-hunk ()
  "Reject the hunk at point, or the lines in the region."
  (interactive nil gemini-diff-mode)
  (gemini--diff-decide "reject"))

(defun gemini-diff-reject-hunk-with-reason (reason)
  "Reject the hunk at point, and tell the model REASON."
  (interactive (list (gemini--read-reason)) gemini-diff-mode)
  (gemini--diff-decide "reject" reason))

(defun gemini-diff-accept-all ()
  "Accept every proposal that is shown and has no conflict."
  (interactive nil gemini-diff-mode)
  (gemini--deciding-in-view (gemini--accept gemini--task gemini--shown)))

(defun gemini-diff-ediff ()
  "Review the file at point in ediff."
  (interactive nil gemini-diff-mode)
  (gemini--ediff-path gemini--task (plist-get (gemini--diff-review) :path)))

(provide 'gemini-diff)
;;; gemini-diff.el ends here
