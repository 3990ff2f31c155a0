;;; gemini-list.el --- List the pending proposals  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; A table of a project's proposals, from which each can be reviewed, accepted
;; or rejected.

;;; Code:

(require 'gemini-diff)
(require 'gemini-ediff)
(require 'gemini-view)
(require 'tabulated-list)

(declare-function gemini-remark "gemini-remark")

(defvar gemini-list-mode-map
  (let ((map (make-sparse-keymap)))
    (define-key map (kbd "RET") #'gemini-list-ediff)
    (define-key map "e" #'gemini-list-ediff)
    (define-key map "d" #'gemini-diff-proposals)
    (define-key map "a" #'gemini-list-accept)
    (define-key map "A" #'gemini-list-accept-all)
    (define-key map "k" #'gemini-list-reject)
    (define-key map "K" #'gemini-list-reject-all)
    (define-key map "m" #'gemini-remark)
    (define-key map "u" #'gemini-undo-accept)
    map)
  "Keys for the list of proposals.")

(define-derived-mode gemini-list-mode tabulated-list-mode "Proposals"
  "Major mode for the list of a project's pending proposals."
  :interactive nil
  (setq tabulated-list-format
        [("File" 30 t) ("Kind" 9 t) ("+" 5 nil :right-align t) ("-" 5 nil :right-align t)
         ("Conflict" 8 t) ("Last run" 0 t)]
        tabulated-list-sort-key '("File")
        mode-line-process "  RET ediff  d diff  a/A accept  k/K reject  m remark  u undo"
        gemini--view (make-gemini--view :method :reviews :draw #'gemini--list-draw))
  ;; In Emacs 28 the header cannot be made beside line numbers.
  (let ((display-line-numbers nil)) (tabulated-list-init-header)))

(defun gemini--count-columns (change)
  "Return the two columns for the added and removed lines of CHANGE."
  (if (plist-get change :binary)
      (if (plist-get change :link) '("link" "") '("bin" "bin"))
    (list (propertize (format "+%d" (plist-get change :added)) 'face 'success)
          (propertize (format "-%d" (plist-get change :removed)) 'face 'error))))

(defun gemini--list-row (review)
  "Return the row for REVIEW."
  `[,(gemini--describe-file review)
    ,(gemini--describe-kind review)
    ,@(gemini--count-columns review)
    ,(if (plist-get review :conflict) (propertize "conflict" 'face 'error) "")
    ,(string-join `(,@(gemini--describe-notes review) ,(gemini--describe-run review)) "; ")])

(defun gemini--list-draw (_answer)
  "Redraw the rows that have changed, and leave point on its line."
  (let ((line (line-number-at-pos))
        (row (tabulated-list-get-id)))
    (setq tabulated-list-entries
          (mapcar (lambda (review) (list review (gemini--list-row review))) gemini--shown))
    (tabulated-list-print t t)
    (unless (member row gemini--shown)
      (goto-char (point-min))
      (forward-line (1- (min line (length gemini--shown)))))))

;;;###autoload
(defun gemini-list-proposals ()
  "List the project's pending proposals, and how the last check of each ended.

\\{gemini-list-mode-map}"
  (interactive)
  (gemini--show-view "proposals" #'gemini-list-mode
                     '((display-buffer-reuse-window display-buffer-at-bottom)
                       (window-height . 0.3)))
  (unless gemini--shown (message "No proposal is pending")))

(defun gemini--list-review ()
  "Return the review at point."
  (or (tabulated-list-get-id) (user-error "No proposal here")))

(defun gemini-list-ediff ()
  "Review the proposal at point in ediff."
  (interactive nil gemini-list-mode)
  (gemini--ediff-path gemini--root (plist-get (gemini--list-review) :path)))

(defun gemini-list-accept ()
  "Accept the proposal at point."
  (interactive nil gemini-list-mode)
  (gemini--deciding-in-view (gemini--accept gemini--root (list (gemini--list-review)))))

(defun gemini-list-accept-all ()
  "Accept every listed proposal that has no conflict."
  (interactive nil gemini-list-mode)
  (gemini--deciding-in-view (gemini--accept gemini--root gemini--shown)))

(defun gemini-list-reject (reason)
  "Reject the proposal at point, and tell the model REASON."
  (interactive (list (and (gemini--list-review) (gemini--read-reason))) gemini-list-mode)
  (gemini--deciding-in-view (gemini--reject gemini--root (list (gemini--list-review)) reason)))

(defun gemini-list-reject-all (reason)
  "Reject every listed proposal, and tell the model REASON."
  (interactive (list (gemini--read-reason)) gemini-list-mode)
  (gemini--deciding-in-view (gemini--reject gemini--root gemini--shown reason)))

(provide 'gemini-list)
;;; gemini-list.el ends here
