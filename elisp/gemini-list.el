;;; gemini-list.el --- The list of proposals, and the journal  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; Two tables.  The list has a task's proposals, to review, accept or reject.
;; The journal has every revision that was rejected, withdrawn or superseded,
;; and every accept.  Any of those can be made pending again.

;;; Code:

(require 'gemini-diff)
(require 'tabulated-list)

;;;; The list

(defvar gemini-list-mode-map
  (let ((map (make-sparse-keymap)))
    (define-key map (kbd "RET") #'gemini-list-ediff)
    (define-key map "e" #'gemini-list-ediff)
    (define-key map "d" #'gemini-diff-proposals)
    (define-key map "a" #'gemini-list-accept)
    (define-key map "A" #'gemini-list-accept-all)
    (define-key map "k" #'gemini-list-reject)
    (define-key map "K" #'gemini-list-reject-all)
    (define-key map "m" 'gemini-remark)
    (define-key map "u" #'gemini-undo-accept)
    (define-key map "x" #'gemini-list-check-without)
    (define-key map "t" #'gemini-check)
    (define-key map "O" #'gemini-show-check-output)
    (define-key map "=" #'gemini-diff-since-last-look)
    map)
  "Keys for the list of proposals.")

(define-derived-mode gemini-list-mode tabulated-list-mode "Proposals"
  "Major mode for the list of a task's pending proposals."
  :interactive nil
  (setq tabulated-list-format
        [("File" 30 t) ("Kind" 9 t) ("+" 5 nil :right-align t) ("-" 5 nil :right-align t)
         ("Conflict" 8 t) ("Last run" 0 t)]
        tabulated-list-sort-key '("File")
        mode-line-process "  RET ediff  d diff  a/A accept  k/K reject  m remark  u undo"
        gemini--view (make-gemini--view :method "reviews" :draw #'gemini--list-draw))
  ;; In Emacs 28 the header cannot be made beside line numbers.
  (let ((display-line-numbers nil)) (tabulated-list-init-header)))

(defun gemini--list-row (review)
  "Return the row for REVIEW."
  `[,(gemini--describe-file review)
    ,(gemini--describe-kind review)
    ,@(gemini--count-columns review)
    ,(if (plist-get review :conflict) (propertize "conflict" 'face 'error) "")
    ,(string-join `(,@(gemini--describe-flags review) ,@(gemini--describe-notes review)
                    ,(gemini--describe-run review))
                  "; ")])

(defun gemini--list-draw (_answer)
  "Redraw the rows that have changed, and leave point on its line."
  (let ((line (line-number-at-pos))
        (row (tabulated-list-get-id)))
    (setq tabulated-list-entries
          (mapcar (lambda (review) (list review (gemini--list-row review))) gemini--shown))
    (tabulated-list-print t t)
    (gemini--prepare-checks gemini--task gemini--shown)
    (unless (member row gemini--shown)
      (goto-char (point-min))
      (forward-line (1- (min line (length gemini--shown)))))))

;;;###autoload
(defun gemini-list-proposals ()
  "List the pending proposals, and how the last check of each ended.

\\{gemini-list-mode-map}"
  (interactive)
  (gemini--show-view (gemini--task-to-review) "proposals" #'gemini-list-mode
                     '((display-buffer-reuse-window display-buffer-at-bottom)
                       (window-height . 0.3)))
  (unless gemini--shown (message "No proposal is pending")))

(defun gemini--list-review ()
  "Return the review at point."
  (or (tabulated-list-get-id) (user-error "No proposal here")))

(defun gemini-list-ediff ()
  "Review the proposal at point in ediff."
  (interactive nil gemini-list-mode)
  (gemini--ediff-path gemini--task (plist-get (gemini--list-review) :path)))

(defun gemini-list-accept ()
  "Accept the proposal at point."
  (interactive nil gemini-list-mode)
  (gemini--deciding-in-view (gemini--accept gemini--task (list (gemini--list-review)))))

(defun gemini-list-accept-all ()
  "Accept every listed proposal that has no conflict."
  (interactive nil gemini-list-mode)
  (gemini--deciding-in-view (gemini--accept gemini--task gemini--shown)))

(defun gemini-list-reject (reason)
  "Reject the proposal at point, and tell the model REASON."
  (interactive (list (and (gemini--list-review) (gemini--read-reason))) gemini-list-mode)
  (gemini--deciding-in-view (gemini--reject gemini--task (list (gemini--list-review)) reason)))

(defun gemini-list-reject-all (reason)
  "Reject every listed proposal, and tell the model REASON."
  (interactive (list (gemini--read-reason)) gemini-list-mode)
  (gemini--deciding-in-view (gemini--reject gemini--task gemini--shown reason)))

(defun gemini-list-check-without ()
  "Say whether the last check passes without the proposal at point."
  (interactive nil gemini-list-mode)
  (gemini--check-without gemini--task (gemini--list-review) nil))

;;;; The journal

(defconst gemini--journal-length 500
  "How many entries to list.  The command line lists them all.")

(defvar gemini-journal-mode-map
  (let ((map (make-sparse-keymap)))
    (define-key map (kbd "RET") #'gemini-journal-show)
    (define-key map "r" #'gemini-journal-restore)
    (define-key map "u" #'gemini-undo-accept)
    map)
  "Keys for the journal.")

(define-derived-mode gemini-journal-mode tabulated-list-mode "Journal"
  "Major mode for the journal of a project's proposals."
  :interactive nil
  (setq tabulated-list-format
        [("Time" 15 nil) ("Fate" 10 t) ("Kind" 6 t) ("+" 5 nil :right-align t)
         ("-" 5 nil :right-align t) ("File" 0 t)]
        mode-line-process "  RET show  r restore  u undo"
        gemini--view (make-gemini--view :method "log" :params (list :limit gemini--journal-length)
                                        :draw #'gemini--journal-draw))
  (tabulated-list-init-header))

(defun gemini--journal-draw (answer)
  "Show the entries of ANSWER."
  (setq tabulated-list-entries
        (mapcar (lambda (entry)
                  (list (plist-get entry :id)
                        `[,(format-time-string "%b %d %T" (date-to-time (plist-get entry :time)))
                          ,(plist-get entry :fate)
                          ,(plist-get entry :kind)
                          ,@(gemini--count-columns entry)
                          ,(concat (gemini--describe-file entry)
                                   (and (plist-get entry :task) (not (gemini--named-p gemini--task))
                                        (format "  (task %s)" (plist-get entry :task))))]))
                (plist-get answer :entries)))
  (tabulated-list-print t))

;;;###autoload
(defun gemini-journal ()
  "List the project's earlier revisions and accepts, to look at or restore.
In a buffer of a named task, list only that task's.

\\{gemini-journal-mode-map}"
  (interactive)
  (gemini--show-view (gemini--task) "journal" #'gemini-journal-mode)
  (unless tabulated-list-entries (message "The journal is empty")))

(defun gemini--journal-ids ()
  "Return the entry at point, as the service wants it."
  (vector (or (tabulated-list-get-id) (user-error "No entry here"))))

(defun gemini-journal-show ()
  "Show the entry at point as a diff."
  (interactive nil gemini-journal-mode)
  (let ((answer (gemini--ask gemini--task "restore" :ids (gemini--journal-ids) :dryRun t)))
    (display-buffer
     (gemini--diff-buffer "*gemini revision*" gemini--root (plist-get answer :patch)))))

(defun gemini-journal-restore ()
  "Make the entry at point pending again.
A proposal that is pending for its file goes to the journal."
  (interactive nil gemini-journal-mode)
  (let* ((gemini--deciding t)
         (answer (gemini--ask gemini--task "restore" :ids (gemini--journal-ids))))
    (gemini--after-decision gemini--task answer)
    (message "Restored %s"
             (gemini--describe-paths (plist-get answer :restored)))))

(provide 'gemini-list)
;;; gemini-list.el ends here
