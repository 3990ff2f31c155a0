;;; gemini-task-list.el --- The list of tasks  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; A row for each task of a project that works or waits, in the service's order.

;;; Code:

(require 'gemini-compile)
(require 'gemini-inline)
(require 'gemini-tasks)

(defconst gemini--task-states
  '(("asking" "asking" warning) ("failed" "failed" error) ("ready" "ready to review" success)
    ("done" "done" default) ("working" "working" shadow) ("queued" "queued" shadow))
  "The words and the face for each state of a task.")

(defvar gemini-tasks-mode-map
  (let ((map (make-sparse-keymap)))
    (define-key map (kbd "RET") #'gemini-tasks-visit)
    (define-key map "y" #'gemini-tasks-answer)
    (define-key map "i" #'gemini-inline-review)
    (define-key map "e" #'gemini-ediff-latest-proposal)
    (define-key map "d" #'gemini-diff-proposals)
    (define-key map "l" #'gemini-list-proposals)
    (define-key map "t" #'gemini-test-proposals)
    (define-key map "s" #'gemini-interrupt)
    (define-key map "r" #'gemini-rename-task)
    (define-key map "k" #'gemini-drop-task)
    (define-key map "f" #'gemini-fork-task)
    (define-key map "=" #'gemini-compare-tasks)
    (define-key map "T" #'gemini-take-task)
    (define-key map "S" #'gemini-settle-conflicts)
    (define-key map "+" #'gemini-new-task)
    (define-key map "u" #'gemini-undo-accept)
    map)
  "Keys for the list of tasks.")

(define-derived-mode gemini-tasks-mode tabulated-list-mode "Tasks"
  "Major mode for the list of a project's tasks."
  :interactive nil
  (setq mode-line-process "  RET visit  y answer  d/i/e review  s stop  r rename  k drop  h more"
        gemini--view (make-gemini--view :method "tasks" :draw #'gemini--tasks-draw)))

;;;###autoload
(defun gemini-list-tasks ()
  "List the project's tasks, with those that wait for you first.
The list keeps itself current, and a task that is finished leaves it.

\\{gemini-tasks-mode-map}"
  (interactive)
  (gemini--watch-tasks)
  (gemini--add-hook 'gemini--tasks-changed-functions #'gemini--redraw-tasks)
  (let ((gemini--chosen-root (gemini--choose-project)))
    (gemini--show-view nil "tasks" #'gemini-tasks-mode
                       '((display-buffer-reuse-window display-buffer-at-bottom)
                         (window-height . 0.3))))
  (unless (or tabulated-list-entries (seq-some #'gemini--busy-p (gemini--tasks gemini--root)))
    (message "There is no task; %s starts one" (substitute-command-keys "\\[gemini-new-task]"))))

;;;; Drawing

(defun gemini--describe-age (time)
  "Say in two or three characters how long ago TIME was, which is in ISO 8601."
  (let ((minutes (floor (float-time (time-since (date-to-time time))) 60)))
    (cond ((< minutes 60) (format "%dm" minutes))
          ((< minutes (* 60 24)) (format "%dh" (/ minutes 60)))
          (t (format "%dd" (/ minutes 60 24))))))

(defun gemini--describe-check (summary)
  "Say in a word how the last check ended in the task of SUMMARY."
  (let ((run (plist-get summary :lastRun)))
    (propertize (cond ((not run) "")
                      ((plist-get run :isRunning) (propertize "running" 'face 'warning))
                      ((plist-get run :stale) (propertize "outdated" 'face 'shadow))
                      ((eql (plist-get run :exitCode) 0) (propertize "passed" 'face 'success))
                      ((gemini--failed-p run) (propertize "failed" 'face 'error))
                      (t "unknown"))
                'help-echo (plist-get run :text))))

(defun gemini--task-row (summary)
  "Return the columns for the task of SUMMARY."
  (pcase-let ((`(,state ,face) (cdr (assoc (plist-get summary :state) gemini--task-states))))
    (vector (plist-get summary :name)
            (propertize state 'face face)
            (gemini--describe-size summary)
            (gemini--describe-check summary)
            (propertize (string-join `(,@(and (> (plist-get summary :conflicts) 0) '("your files"))
                                       ,@(plist-get summary :clashes))
                                     ", ")
                        'face 'error)
            (gemini--describe-cost summary)
            (gemini--describe-age (plist-get summary :created))
            (gemini--printable (plist-get summary :text)))))

(defun gemini--tasks-draw (answer)
  "Show the tasks of ANSWER."
  (gemini--note-tasks gemini--root answer)
  (gemini--redraw-tasks gemini--root))

(defun gemini--redraw-tasks (root &optional _before)
  "Redraw the list of the tasks of ROOT, if there is one."
  (dolist (buffer (gemini--own-buffers root))
    (with-current-buffer buffer
      (when (derived-mode-p 'gemini-tasks-mode)
        (setq tabulated-list-entries
              (mapcar (lambda (summary) (list (plist-get summary :name) (gemini--task-row summary)))
                      (gemini--project-listed (gemini--project root))))
        (gemini--fit-columns ["Task" "State" "Change" "Check" "Clashes" "Cost" "Age" "Last"])
        (let ((window (get-buffer-window nil t)))
          ;; Point stays on its task, so that a key cannot reach one that has just moved there.
          (when window (goto-char (window-point window)))
          (tabulated-list-print t)
          (when window (set-window-point window (point))))))))

(defun gemini--fit-columns (titles)
  "Give this table the columns TITLES, each as wide as it needs to be."
  (setq tabulated-list-format
        (vconcat (seq-map-indexed
                  (lambda (title index)
                    (list title
                          (min 30 (apply #'max (length title)
                                         (mapcar (lambda (entry)
                                                   (string-width (aref (cadr entry) index)))
                                                 tabulated-list-entries)))
                          nil :pad-right 2))
                  titles)))
  ;; In Emacs 28 the header cannot be made beside line numbers.
  (let ((display-line-numbers nil)) (tabulated-list-init-header)))

;;;; The keys

(defun gemini-tasks-visit ()
  "Go to the conversation of the task at point."
  (interactive nil gemini-tasks-mode)
  (gemini--visit-task (gemini--task-to-review)))

(defun gemini-tasks-answer ()
  "Answer the question of the task at point, or tell it what to do next."
  (interactive nil gemini-tasks-mode)
  (let* ((task (gemini--task-to-review))
         (buffer (gemini--task-conversation task)))
    (gemini--require-idle-elsewhere task)
    ;; The row comes from the service, which can be ahead of the agent's own output.
    (while (and (equal (plist-get (gemini--summary task) :state) "asking")
                (gemini--busy-p task) (not (gemini--waiting-p buffer)))
      (save-current-buffer (accept-process-output nil 0.01)))
    (if (gemini--waiting-p buffer)
        (with-current-buffer buffer (gemini-answer))
      (let ((text (gemini--read-request (gemini--label task "To %s: ") gemini--root)))
        (unless (string-blank-p text) (gemini--send-request task text nil))))))

(provide 'gemini-task-list)
;;; gemini-task-list.el ends here
