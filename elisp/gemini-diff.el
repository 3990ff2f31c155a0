;;; gemini-diff.el --- Review all proposals as one diff  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; The whole change in `diff-mode', to accept or reject hunk by hunk.

;;; Code:

(require 'diff-mode)
(require 'gemini-ediff)
(require 'gemini-view)

(defvar gemini-diff-mode-map
  (let ((map (make-sparse-keymap)))
    (define-key map "a" #'gemini-diff-accept-hunk)
    (define-key map "k" #'gemini-diff-reject-hunk)
    (define-key map "r" #'gemini-diff-reject-hunk-with-reason)
    (define-key map "A" #'gemini-diff-accept-all)
    (define-key map "e" #'gemini-diff-ediff)
    (define-key map "u" #'gemini-undo-accept)
    (define-key map [remap diff-apply-hunk] #'gemini-diff-accept-hunk)
    map)
  "Keys for the diff of the proposals.")

(define-derived-mode gemini-diff-mode diff-mode "Proposals"
  "Major mode for reviewing a project's proposals as one diff."
  :interactive nil
  (setq buffer-read-only t
        buffer-undo-list t
        header-line-format
        "a accept hunk  k reject  r with a reason  v revise  A accept all  e ediff  u undo")
  ;; Highlighting the source would run its major mode on text that is not yet trusted.
  (setq-local diff-font-lock-syntax nil)
  (setq-local gemini--refresh-function #'gemini--diff-draw)
  (setq-local revert-buffer-function (lambda (&rest _) (gemini--diff-draw)))
  ;; `diff-mode' has keys of its own for a read-only buffer, which would hide ours.
  (let ((keys (make-sparse-keymap)))
    (map-keymap-internal (lambda (key command) (define-key keys (vector key) command))
                         gemini-diff-mode-map)
    (push (cons 'buffer-read-only (make-composed-keymap keys diff-mode-shared-map))
          minor-mode-overriding-map-alist)))

(defvar-local gemini--shown nil
  "The reviews in the diff, as they were when it was drawn.")

;;;###autoload
(defun gemini-diff-proposals ()
  "Show the project's pending proposals as one diff."
  (interactive)
  (gemini--show-view "diff" #'gemini-diff-mode))

(defun gemini--diff-draw ()
  "Draw the diff, with point on the hunk that is now where it was."
  (let ((inhibit-read-only t)
        (hunks-before (how-many "^@@" (point-min) (line-end-position))))
    (setq gemini--shown (seq-sort-by (lambda (review) (plist-get review :name)) #'string<
                                     (gemini--reviews gemini--root "--all" "--hunks")))
    (remove-overlays)
    (erase-buffer)
    (dolist (review gemini--shown)
      (let ((name (plist-get review :name)))
        (insert (propertize
                 (format "diff %s%s%s; %s\n--- a/%s\n+++ b/%s\n%s"
                         (gemini--describe-kind review)
                         (if (plist-get review :binary) ", binary" "")
                         (if (plist-get review :conflict) ", CONFLICT" "")
                         (gemini--describe-run review) name name (plist-get review :hunks))
                 'gemini-review review))))
    (unless gemini--shown (insert "No proposal is pending.\n"))
    (goto-char (point-min))
    (dotimes (_ (max 1 hunks-before)) (re-search-forward "^@@" nil t))
    (beginning-of-line)))

(defun gemini--diff-review ()
  "Return the review at point."
  (or (get-text-property (min (point) (1- (point-max))) 'gemini-review)
      (user-error "No proposal here")))

(defun gemini--diff-hunk ()
  "Return the hunk at point as (OLD NEW TEXT), or nil if its file has none.
OLD and NEW are each a number of lines to skip and a number to take."
  (let ((review (gemini--diff-review)))
    (save-excursion
      (save-restriction
        (let ((start (text-property-any (point-min) (point-max) 'gemini-review review)))
          (narrow-to-region start
                            (next-single-property-change start 'gemini-review nil (point-max))))
        (end-of-line)
        (when (or (re-search-backward diff-hunk-header-re-unified nil t)
                  (re-search-forward diff-hunk-header-re-unified nil t))
          (let ((range (lambda (group)
                         (let ((line (string-to-number (match-string group)))
                               (count (string-to-number (match-string (1+ group)))))
                           (list (if (zerop count) line (1- line)) count))))
                (start (goto-char (match-beginning 0))))
            (list (funcall range 1) (funcall range 3)
                  (buffer-substring-no-properties
                   start (progn (end-of-line)
                                (if (re-search-forward "^@@" nil t) (match-beginning 0)
                                  (point-max)))))))))))

(defun gemini--splice-lines (bytes range source source-range coding)
  "Return BYTES with the lines in RANGE replaced by SOURCE-RANGE of SOURCE.
Both are encoded in CODING."
  (with-temp-buffer
    (let* ((select (lambda (text lines)
                     (erase-buffer)
                     (insert (decode-coding-string text coding))
                     (goto-char (point-min))
                     (forward-line (car lines))
                     (delete-and-extract-region (point)
                                                (progn (forward-line (cadr lines)) (point)))))
           (replacement (funcall select source source-range)))
      (funcall select bytes range)
      (insert replacement)
      (gemini--bytes coding))))

(defun gemini--diff-decide (accept &optional reason)
  "ACCEPT the hunk at point, or else reject it for REASON."
  (let* ((hunk (gemini--diff-hunk))
         (review (car (gemini--reviews gemini--root "--hunks" "--"
                                       (plist-get (gemini--diff-review) :path))))
         (current (gemini--unpack review :current))
         (merged (gemini--unpack review :merged))
         (whole (or (not hunk) (equal (nth 2 hunk) (plist-get review :hunks))))
         (coding (unless whole (gemini--diff-coding review))))
    (gemini--require-shown (list review) gemini--shown :hunks)
    (when (and (plist-get review :conflict) (or accept (not whole)))
      (user-error "This file has a conflict; press e to settle it in ediff"))
    (gemini--resolve
     gemini--root
     (list (cond ((and accept whole) (gemini--decision review merged))
                 (accept (gemini--decision
                          review (gemini--splice-lines current (nth 0 hunk) merged (nth 1 hunk)
                                                       coding)
                          :remaining merged))
                 (t (gemini--decision
                     review current :rejected t :reason reason
                     :remaining (unless whole
                                  (gemini--splice-lines merged (nth 1 hunk) current (nth 0 hunk)
                                                        coding)))))))))

(defun gemini--diff-coding (review)
  "Return a coding system that splits the texts of REVIEW into lines, without loss."
  (let ((bytes (gemini--unpack review :current)))
    (cond ((string-prefix-p "\377\376" bytes) 'utf-16le-unix)
          ((string-prefix-p "\376\377" bytes) 'utf-16be-unix)
          ((string-search "\0" bytes) (if (zerop (aref bytes 0)) 'utf-16be-unix 'utf-16le-unix))
          ((string-search "\n" bytes) 'iso-latin-1-unix)
          (t 'iso-latin-1-mac))))

(defun gemini-diff-accept-hunk ()
  "Accept the hunk at point."
  (interactive nil gemini-diff-mode)
  (gemini--diff-decide t))

(defun gemini-diff-reject-hunk ()
  "Reject the hunk at point."
  (interactive nil gemini-diff-mode)
  (gemini--diff-decide nil))

(defun gemini-diff-reject-hunk-with-reason (reason)
  "Reject the hunk at point, and tell the model REASON."
  (interactive (list (gemini--read-reason)) gemini-diff-mode)
  (gemini--diff-decide nil reason))

(defun gemini-diff-accept-all ()
  "Accept every proposal that has no conflict."
  (interactive nil gemini-diff-mode)
  (let ((reviews (gemini--reviews gemini--root "--all" "--hunks")))
    (gemini--require-shown reviews gemini--shown :hunks)
    (gemini--accept gemini--root reviews)))

(defun gemini-diff-ediff ()
  "Review the file at point in ediff."
  (interactive nil gemini-diff-mode)
  (gemini--ediff-path gemini--root (plist-get (gemini--diff-review) :path)))

(provide 'gemini-diff)
;;; gemini-diff.el ends here
