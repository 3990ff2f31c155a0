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

(defvar gemini-list-mode-map
  (let ((map (make-sparse-keymap)))
    (define-key map (kbd "RET") #'gemini-list-ediff)
    (define-key map "e" #'gemini-list-ediff)
    (define-key map "d" #'gemini-diff-proposals)
    (define-key map "a" #'gemini-list-accept)
    (define-key map "A" #'gemini-list-accept-all)
    (define-key map "k" #'gemini-list-reject)
    (define-key map "K" #'gemini-list-reject-all)
    (define-key map "u" #'gemini-undo-accept)
    map)
  "Keys for the list of proposals.")

(define-derived-mode gemini-list-mode tabulated-list-mode "Proposals"
  "Major mode for the list of a project's pending proposals."
  :interactive nil
  (setq tabulated-list-format
        [("File" 30 t) ("Kind" 9 t) ("+" 5 nil :right-align t) ("-" 5 nil :right-align t)
         ("Conflict" 8 t) ("Last run" 0 t)]
        tabulated-list-entries #'gemini--list-entries
        tabulated-list-sort-key '("File")
        mode-line-process "  RET ediff  d diff  a/A accept  k/K reject  u undo")
  (setq-local gemini--refresh-function (lambda () (tabulated-list-print t)))
  (tabulated-list-init-header))

(defvar-local gemini--listed nil
  "The proposals in the list, as they were when it was drawn.")

(defun gemini--list-entries ()
  "Return the rows for the project's proposals."
  (setq gemini--listed (gemini--proposals gemini--root nil "list"))
  (mapcar (lambda (one)
            (let ((count (lambda (key sign face)
                           (if (plist-get one :binary)
                               "bin"
                             (propertize (format "%s%d" sign (plist-get one key)) 'face face)))))
              (list (plist-get one :path)
                    (vector (plist-get one :name)
                            (gemini--describe-kind one)
                            (funcall count :added "+" 'success)
                            (funcall count :removed "-" 'error)
                            (if (plist-get one :conflict) (propertize "conflict" 'face 'error) "")
                            (gemini--describe-run one)))))
          gemini--listed))

;;;###autoload
(defun gemini-list-proposals ()
  "List the project's pending proposals."
  (interactive)
  (gemini--show-view "proposals" #'gemini-list-mode
                     '((display-buffer-reuse-window display-buffer-at-bottom)
                       (window-height . 0.3)))
  (unless gemini--listed (message "No proposal is pending")))

(defun gemini--list-path ()
  "Return the path of the proposal at point."
  (or (tabulated-list-get-id) (user-error "No proposal here")))

(defun gemini--list-reviews (&optional path)
  "Return the review of PATH, or all of them, if they are still as listed."
  (let ((reviews (if path (gemini--reviews gemini--root "--" path)
                   (gemini--reviews gemini--root "--all"))))
    (gemini--require-shown reviews gemini--listed :revision)
    reviews))

(defun gemini-list-ediff ()
  "Review the proposal at point in ediff."
  (interactive nil gemini-list-mode)
  (gemini--ediff-path gemini--root (gemini--list-path)))

(defun gemini-list-accept ()
  "Accept the proposal at point."
  (interactive nil gemini-list-mode)
  (gemini--accept gemini--root (gemini--list-reviews (gemini--list-path))))

(defun gemini-list-accept-all ()
  "Accept every proposal that has no conflict."
  (interactive nil gemini-list-mode)
  (gemini--accept gemini--root (gemini--list-reviews)))

(defun gemini-list-reject (reason)
  "Reject the proposal at point, and tell the model REASON."
  (interactive (list (and (gemini--list-path) (gemini--read-reason))) gemini-list-mode)
  (gemini--reject gemini--root (gemini--list-reviews (gemini--list-path)) reason))

(defun gemini-list-reject-all (reason)
  "Reject every proposal, and tell the model REASON."
  (interactive (list (gemini--read-reason)) gemini-list-mode)
  (gemini--reject gemini--root (gemini--list-reviews) reason))

(provide 'gemini-list)
;;; gemini-list.el ends here
