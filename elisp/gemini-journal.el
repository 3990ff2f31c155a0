;;; gemini-journal.el --- Bring back earlier revisions  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; A table of the project's journal: every revision that was rejected, withdrawn
;; or superseded, and every accept.  Any of them can be made pending again.

;;; Code:

(require 'gemini-list)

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
        gemini--view (make-gemini--view :method :log :params (list :limit gemini--journal-length)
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
                          ,(gemini--describe-file entry)]))
                (plist-get answer :entries)))
  (tabulated-list-print t))

;;;###autoload
(defun gemini-journal ()
  "List the project's earlier revisions and accepts, to look at or restore.

\\{gemini-journal-mode-map}"
  (interactive)
  (gemini--show-view "journal" #'gemini-journal-mode)
  (unless tabulated-list-entries (message "The journal is empty")))

(defun gemini--journal-ids ()
  "Return the entry at point, as the service wants it."
  (vector (or (tabulated-list-get-id) (user-error "No entry here"))))

(defun gemini-journal-show ()
  "Show the entry at point as a diff."
  (interactive nil gemini-journal-mode)
  (let ((root gemini--root)
        (answer (gemini--ask gemini--root :restore :ids (gemini--journal-ids) :dryRun t)))
    (with-current-buffer (get-buffer-create "*gemini revision*")
      (let ((inhibit-read-only t))
        (erase-buffer)
        (insert (plist-get answer :patch)))
      (setq default-directory root)
      (diff-mode)
      (gemini--show-as-diff)
      (goto-char (point-min))
      (display-buffer (current-buffer)))))

(defun gemini-journal-restore ()
  "Make the entry at point pending again.
A proposal that is pending for its file goes to the journal."
  (interactive nil gemini-journal-mode)
  (let* ((gemini--deciding t)
         (answer (gemini--ask gemini--root :restore :ids (gemini--journal-ids))))
    (gemini--announce gemini--root answer 'now)
    (message "Restored %s"
             (gemini--describe-paths (plist-get answer :restored)))))

(provide 'gemini-journal)
;;; gemini-journal.el ends here
