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
    (define-key map "T" 'gemini-take-task)
    (define-key map [remap diff-apply-hunk] #'gemini-diff-accept-hunk)
    map)
  "Keys for the diff of the proposals.")

(defun gemini--show-as-diff ()
  "Set up the current buffer, in `diff-mode', for text that is not yet trusted."
  (setq buffer-read-only t
        buffer-undo-list t)
  ;; Highlighting the source would run its major mode on that text.
  (setq-local diff-font-lock-syntax nil))

(defun gemini--diff-buffer (name root text)
  "Return the buffer NAME, in the folder ROOT, showing the diff TEXT."
  (with-current-buffer (get-buffer-create name)
    (let ((inhibit-read-only t))
      (erase-buffer)
      (insert text))
    (setq default-directory root)
    (diff-mode)
    (gemini--show-as-diff)
    (set-buffer-modified-p nil)
    (goto-char (point-min))
    (current-buffer)))

(define-derived-mode gemini-diff-mode diff-mode "Proposals"
  "Major mode for reviewing a task's proposals as one diff."
  :interactive nil
  (gemini--show-as-diff)
  (setq header-line-format '(:eval (gemini--diff-header))
        gemini--view (make-gemini--view :method "reviews" :params '(:hunks t)
                                        :draw #'gemini--diff-draw))
  ;; `diff-mode' has keys of its own for a read-only buffer, which would hide ours.
  (let ((keys (copy-keymap gemini-diff-mode-map)))
    (set-keymap-parent keys diff-mode-shared-map)
    (push (cons 'buffer-read-only keys) minor-mode-overriding-map-alist)))

;;;###autoload
(defun gemini-diff-proposals ()
  "Show the pending proposals as one diff, to decide hunk by hunk.

\\{gemini-diff-mode-map}"
  (interactive)
  (gemini--show-view (gemini--task-to-review) "diff" #'gemini-diff-mode))

;;;; Drawing

(defun gemini--diff-header ()
  "Return the keys, or for one of several attempts, what to compare it by."
  (let ((summary (gemini--summary gemini--task)))
    (string-replace
     "%" "%%"
     (if (plist-get summary :group)
         (string-join `("T take" ,(gemini--describe-size summary) ,(gemini--describe-cost summary)
                        ,(gemini--describe-run summary) ,(plist-get summary :model))
                      "  ")
       "a accept  A all  k reject  r with a reason  m remark  v revise  e ediff  u undo"))))

(defun gemini--diff-section (review)
  "Return the text for REVIEW."
  (let ((facts `(,(gemini--describe-kind review)
                 ,@(ensure-list (gemini--describe-content review))
                 ,@(gemini--describe-notes review)
                 ,@(and (plist-get review :conflict) '("CONFLICT")))))
    (propertize
     (apply #'concat
            (format "diff %s; %s\n--- a/%s\n+++ b/%s\n" (string-join facts ", ")
                    (gemini--describe-run review)
                    (gemini--printable (gemini--old-side review :name))
                    (gemini--printable (plist-get review :name)))
            (seq-map-indexed (lambda (hunk index)
                               (propertize (plist-get hunk :text) 'gemini-hunk index))
                             (plist-get review :hunks)))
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
          (set-window-point window (point)))))))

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

;;;; Deciding

(defun gemini--diff-property (property)
  "Return PROPERTY of the line at point."
  (get-text-property (max (point-min) (min (point) (1- (point-max)))) property))

(defun gemini--diff-review ()
  "Return the review at point."
  (or (gemini--diff-property 'gemini-review) (user-error "No proposal here")))

(defun gemini--diff-hunk ()
  "Return the number of the hunk at point, or nil if its file has none."
  (and (plist-get (gemini--diff-review) :hunks) (or (gemini--diff-property 'gemini-hunk) 0)))

(defun gemini--diff-hunk-text ()
  "Return the text of the hunk at point."
  (or (plist-get (nth (or (gemini--diff-hunk) 0) (plist-get (gemini--diff-review) :hunks)) :text)
      ""))

(defun gemini--diff-decide (verdict &optional reason)
  "Give VERDICT on the hunk at point, for REASON."
  (gemini--deciding-in-view
    (gemini--decide gemini--task (list (list (gemini--diff-review) verdict
                                             :hunk (gemini--diff-hunk) :reason reason)))))

(defun gemini-diff-accept-hunk ()
  "Accept the hunk at point."
  (interactive nil gemini-diff-mode)
  (gemini--diff-decide "accept"))

(defun gemini-diff-reject-hunk ()
  "Reject the hunk at point."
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
