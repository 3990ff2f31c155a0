;;; gemini-tasks.el --- Several tasks at once  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; A task has its own conversation, proposals and preview.  The program stores
;; it, and the review service says how each is doing, whoever started it.
;;
;; The list has a row for each task that works or waits, in the service's order.

;;; Code:

(require 'gemini-inline)

;;;; Starting

;;;###autoload
(defun gemini-new-task (request &optional root model)
  "Start a task of its own on REQUEST, and stay where you are.
It gets the current buffer, its point and its region, as with
\\[gemini-focus-on-buffer].  It sees your files, and no other task's proposals.

It is in the project ROOT, by default this buffer's.  With a prefix
argument, ask for its MODEL."
  (interactive
   (let ((root (gemini--choose-project)))
     (list (gemini--read-request "New task: " root) root
           (and current-prefix-arg (car (gemini--read-models root))))))
  (let ((gemini--chosen-root root))
    (gemini--start-task (gemini--make-task-request request) model)))

;;;###autoload
(defun gemini-try-models (request models &optional root)
  "Give REQUEST to each of MODELS, as a task of its own in the project ROOT.
In the list of tasks, compare them with \\<gemini-tasks-mode-map>\\[gemini-compare-tasks]."
  (interactive
   (let ((root (gemini--choose-project)))
     (list (gemini--read-request "Task for several models: " root)
           (gemini--read-models root 'several) root)))
  (let* ((gemini--chosen-root root)
         (described (gemini--make-task-request request))
         (group (format-time-string "%s%N")))
    (dolist (model (or models (user-error "No model was chosen")))
      (gemini--start-task described model :group group :suffix (file-name-nondirectory model)))))

(defun gemini--read-models (root &optional several)
  "Ask for one of the models of ROOT, or for SEVERAL, and return a list."
  (with-current-buffer (gemini--running-conversation (gemini--find-task root))
    ;; With Vertico and the like, RET gives the first choice, and never an empty answer.
    (cl-loop for model = (if models (gemini--read-model "One more" "none") (gemini--read-model))
             until (member model '("" "none"))
             collect model into models
             while several
             finally return models)))

(defun gemini--make-task-request (text)
  "Return a request of TEXT for a new task, for `gemini--send-request'."
  (cond ((string-blank-p text) (user-error "A task needs a request"))
        ;; This package's own buffers are about other tasks, so they are not sent.
        ((and gemini--root (not (use-region-p))) (list text nil))
        (t (gemini--with-focus text))))

(defun gemini--start-task (request model &rest fields)
  "Start a task on REQUEST with MODEL.  FIELDS say more of it to the service."
  (gemini--offer-to-compile)
  (let* ((made (apply #'gemini--ask (gemini--find-task (gemini--root)) "create"
                      :request (car request) fields))
         (task (gemini--find-task (gemini--root) (plist-get made :name))))
    (setf (gemini--task-id task) (plist-get made :id))
    (with-current-buffer (gemini--make-conversation task)
      (setq gemini--restart-arguments (and model (list "--model" model))))
    (gemini--watch-tasks)
    (apply #'gemini--send-request task request)
    (message "Started %s; %s lists the tasks" (gemini--task-name task)
             (substitute-command-keys "\\[gemini-list-tasks]"))))

;;;###autoload
(defun gemini-fix-error ()
  "Ask for a fix of the diagnostic on this line, or of this line of a compilation.
For a compilation that has failed, start a task whose check is its command."
  (interactive)
  (let ((text (format "Fix this error: %s" (buffer-substring-no-properties
                                            (line-beginning-position) (line-end-position)))))
    (cond ((not (compilation-buffer-p (current-buffer))) (gemini--fix-diagnostic))
          ((gemini--failed-command) (gemini--fix-command (gemini--failed-command) text))
          (t (gemini-send-context text)))))

(defun gemini--fix-diagnostic ()
  "Ask for a fix of the diagnostics on this line."
  (let* ((line (line-number-at-pos nil t))
         (here (seq-filter (lambda (found) (eql (car found) line)) (gemini--diagnostics))))
    (unless here (user-error "There is no diagnostic on this line"))
    (gemini--confirm-sending)
    (gemini-focus-on-buffer
     (format "Fix this, on line %d: %s" line (mapconcat #'caddr here "\n")))))

(defun gemini--failed-command ()
  "Return the command of this compilation, if it ran on the real files and failed."
  (and (not gemini--root) (not (derived-mode-p 'grep-mode))
       (seq-some (lambda (part)
                   (and (stringp part) (eq (get-text-property 0 'face part)
                                           'compilation-mode-line-fail)))
                 (flatten-tree mode-line-process))
       (car compilation-arguments)))

(defun gemini--fix-command (command about-line)
  "Start a task to make COMMAND pass.  ABOUT-LINE asks for the error at point."
  (let* ((folder (file-name-as-directory (file-truename (or compilation-directory
                                                            default-directory))))
         (check (if (equal folder (gemini--root)) command
                  (format "cd %s && %s" (shell-quote-argument (gemini--path folder)) command))))
    (gemini--start-task (gemini--with-context
                         (concat (format "Make this pass: %s" command)
                                 (and (get-text-property (line-beginning-position)
                                                         'compilation-message)
                                      (concat "\n" about-line))))
                        nil :check check)))

;;;; Keeping up with the tasks

(defun gemini--watch-tasks ()
  "Follow what becomes of tasks, and ask before leaving one at work."
  (gemini--add-hook 'gemini--tasks-changed-functions #'gemini--follow-tasks)
  (gemini--add-hook 'kill-emacs-query-functions #'gemini--confirm-leaving))

(defun gemini--find-stored-tasks ()
  "Start the service of each project that has tasks, so that they are counted."
  (let* ((state (getenv "XDG_STATE_HOME"))
         (folder (expand-file-name "gemini-emacs/with-tasks"
                                   (if (and state (file-name-absolute-p state)) state
                                     "~/.local/state"))))
    (dolist (link (and (file-directory-p folder)
                       (directory-files folder t directory-files-no-dot-files-regexp)))
      (when (file-directory-p link)
        (with-temp-buffer
          (setq default-directory (file-name-as-directory link))
          (with-demoted-errors "Gemini: %S" (gemini--service (gemini--root))))))))

(defun gemini--confirm-leaving ()
  "Return non-nil unless the user would rather let the tasks finish."
  (let ((working (seq-filter (lambda (task) (and (gemini--named-p task) (gemini--busy-p task)))
                             (seq-mapcat #'gemini--project-tasks gemini--projects))))
    (or (not working)
        (yes-or-no-p (format "Gemini is working on %s.  Interrupt that and leave? "
                             (mapconcat (lambda (task) (gemini--label task "%s")) working ", "))))))

(defun gemini--follow-tasks (root before)
  "Act on what has become of the tasks of ROOT, whose summaries were BEFORE."
  (dolist (summary (gemini--summaries root))
    (let* ((id (plist-get summary :id))
           (name (plist-get summary :name))
           (old (seq-find (lambda (one) (equal (plist-get one :id) id)) before))
           (task (or (cl-find id (gemini--tasks root) :key #'gemini--task-id :test #'equal)
                     (gemini--find-task root name))))
      (setf (gemini--task-id task) id)
      (unless (equal name (gemini--task-name task)) (gemini--name-task task name))
      (when (and (eql (plist-get old :conflicts) 0) (> (plist-get summary :conflicts) 0)
                 (not (active-minibuffer-window)))
        (message "%s%s now has a conflict; %s asks it to settle that"
                 (if (current-message) (concat (current-message) "\n") "") name
                 (substitute-command-keys "\\[gemini-settle-conflicts]")))
      (when-let* ((buffer (gemini--task-conversation task)))
        (with-current-buffer buffer
          (add-hook 'window-buffer-change-functions #'gemini--mark-task-seen nil t)
          (gemini--mark-task-seen (get-buffer-window nil 'visible))))))
  (force-mode-line-update t))

(defun gemini--name-task (task name)
  "Have TASK and its buffers be called NAME."
  (let ((old (gemini--label task ": %s*")))
    (setf (gemini--task-name task) name)
    (dolist (buffer (gemini--task-buffers task))
      (with-current-buffer buffer
        (when-let* ((start (string-search old (buffer-name))))
          (rename-buffer (concat (substring (buffer-name) 0 start) (gemini--label task ": %s*"))
                         'unique))))))

(defun gemini--mark-task-seen (window)
  "Let the task whose conversation is in WINDOW leave the list, if it is done."
  (when-let* (((window-live-p window))
              (task (buffer-local-value 'gemini--task (window-buffer window)))
              ((equal (plist-get (gemini--task-summary task) :state) "done")))
    ;; This may run during redisplay, which is no time to start a process.
    (gemini--later 0 #'gemini--ask-later task "seen" nil #'ignore)))

;;;; Tasks that wait for the user

(defun gemini--waiting-tasks ()
  "Return the named tasks of all projects that wait for the user."
  (cl-loop for project in gemini--projects
           nconc (cl-loop for summary in (gemini--project-listed project)
                          unless (or (member (plist-get summary :state) '("working" "queued"))
                                     (equal (plist-get summary :id) "default"))
                          collect (gemini--find-task (gemini--project-root project)
                                                     (plist-get summary :name)))))

(defun gemini--describe-waiting ()
  "Say for the mode line how many tasks wait for the user, if any do."
  (when-let* ((waiting (gemini--waiting-tasks)))
    (propertize (if (cdr waiting) (format " %d tasks wait" (length waiting)) " 1 task waits")
                'face 'warning)))

;;;###autoload
(defun gemini-next-task ()
  "Go to the next task that waits for you: to its question, or to its change."
  (interactive)
  (let* ((waiting (or (gemini--waiting-tasks) (user-error "No task is waiting for you")))
         (task (or (cadr (memq gemini--task waiting)) (car waiting)))
         (gemini--chosen-root (gemini--task-root task))
         (action (and gemini--task '(display-buffer-same-window))))
    (if (equal (plist-get (gemini--task-summary task) :state) "ready")
        (gemini--show-diff task action)
      (gemini--visit-task task action))))

(defun gemini--visit-task (task &optional action)
  "Go to the conversation of TASK.  ACTION is for `display-buffer'."
  (pop-to-buffer (or (gemini--task-conversation task) (gemini--running-conversation task)) action)
  (goto-char (point-max))
  (gemini--mark-task-seen (selected-window)))

;;;; Acting on a task

(defun gemini--require-idle-elsewhere (task)
  "Signal an error if another program is running a turn of TASK."
  (when (gemini--busy-elsewhere-p task)
    (user-error "%s is at work in another program; answer it there, or stop it"
                (gemini--task-name task))))

;;;###autoload
(defun gemini-settle-conflicts ()
  "Ask the task at hand to redo its change on top of your files as they are now."
  (interactive)
  (let* ((task (gemini--read-task "Which task" (lambda (one) (> (plist-get one :conflicts) 0))))
         (conflicts (or (seq-filter (lambda (review) (plist-get review :conflict))
                                    (gemini--reviews task))
                        (user-error "No conflict%s" (gemini--label task " in %s")))))
    (gemini--require-idle-elsewhere task)
    (gemini--send-request
     task (format "Since your proposals, I have changed the same lines of %s.  %s %s"
                  (mapconcat #'gemini--describe-file conflicts ", ")
                  "Read them, and settle each conflict so that both changes hold."
                  "Then run the check again.")
     nil)
    (message "Asked %s to settle that" (gemini--label task "%s" "Gemini"))))

;;;###autoload
(defun gemini-fork-task ()
  "Make another attempt at the task at hand, and go to its conversation.
It begins with a copy of the conversation, the proposals and the builds."
  (interactive)
  (let* ((task (gemini--read-task "Fork which task" #'identity))
         (name (plist-get (gemini--ask task "fork") :name)))
    (gemini--watch-tasks)
    (gemini--fetch-summaries (gemini--root))
    (gemini--visit-task (gemini--find-task (gemini--root) name))))

;;;###autoload
(defun gemini-rename-task ()
  "Give the task at hand another name."
  (interactive)
  (let* ((task (gemini--read-task "Rename which task" #'identity))
         (name (read-string "New name: " (gemini--task-name task))))
    (gemini--name-task task (plist-get (gemini--ask task "rename" :name name) :name))
    (gemini--fetch-summaries (gemini--root))))

;;;###autoload
(defun gemini-drop-task ()
  "End the task at hand, with its jobs and its preview.
Its proposals stay in the journal; see \\[gemini-journal]."
  (interactive)
  (let* ((task (gemini--read-task "Drop which task" #'identity))
         (summary (gemini--task-summary task)))
    (when (or (not (or (plist-get summary :files) (gemini--active-p summary)))
              (y-or-n-p (format "Drop %s? " (gemini--task-name task))))
      (gemini--drop task)
      (message "Dropped %s; %s has what it proposed" (gemini--task-name task)
               (substitute-command-keys "\\[gemini-journal]")))))

(defun gemini--drop (task)
  "Drop TASK without waiting.  Unless it is the default one, kill its buffers."
  (let ((root (gemini--task-root task)))
    (when (gemini--named-p task)
      (gemini--note-tasks root
                          (list :tasks (remq (gemini--task-summary task) (gemini--summaries root))))
      (cl-callf2 delq task (gemini--project-tasks (gemini--project root)))
      (dolist (buffer (gemini--task-buffers task))
        (when (buffer-live-p buffer)
          (quit-windows-on buffer)
          (kill-buffer buffer))))
    (gemini--request-service (gemini--service root) "drop" (gemini--task-params nil task)
                             (lambda (_ failure)
                               (when failure (message "%s" (plist-get failure :message)))))))

;;;; Several attempts

(defun gemini--attempts (task)
  "Return TASK and the other attempts at its request, oldest first."
  (let* ((root (gemini--task-root task))
         (all (gemini--fetch-summaries root))
         (group (plist-get (gemini--task-summary task) :group)))
    (or (mapcar (lambda (summary) (gemini--find-task root (plist-get summary :name)))
                (seq-sort-by (lambda (summary) (plist-get summary :created)) #'string<
                             (seq-filter (lambda (one)
                                           (and group (equal (plist-get one :group) group)))
                                         all)))
        (list task))))

;;;###autoload
(defun gemini-compare-tasks ()
  "Show the attempts at one request side by side, each with its change and check.
They are forks of one task, or come from \\[gemini-try-models].
\\<gemini-diff-mode-map>\\[gemini-take-task] takes one and drops the rest."
  (interactive)
  (let* ((task (gemini--read-task "Which task" (lambda (one) (plist-get one :group))))
         (attempts (gemini--attempts task))
         (gemini--chosen-root (gemini--root)))
    (unless (cdr attempts) (user-error "There is no other attempt at %s" (gemini--task-name task)))
    (gemini--clear-frame)
    (gemini--show-diff (car attempts) '(display-buffer-same-window))
    (dolist (one (cdr attempts))
      (let ((window-combination-resize t)) (select-window (split-window-right)))
      (gemini--show-diff one '(display-buffer-same-window)))
    (balance-windows)
    (select-window (get-window-with-predicate
                    (lambda (window)
                      (eq (buffer-local-value 'gemini--task (window-buffer window)) task))
                    nil nil (selected-window)))))

;;;###autoload
(defun gemini-take-task ()
  "Accept all of the task at hand, and drop the other attempts at its request."
  (interactive)
  (let* ((task (gemini--task-to-review))
         (others (remq task (gemini--attempts task)))
         (diff (and (derived-mode-p 'gemini-diff-mode) (current-buffer)))
         (reviews (gemini--require-pending task (or gemini--shown (gemini--reviews task)))))
    (when (seq-some (lambda (review) (plist-get review :conflict)) reviews)
      (user-error "It has a conflict; %s asks it to settle that"
                  (substitute-command-keys "\\[gemini-settle-conflicts]")))
    (gemini--deciding-in-view (gemini--accept task reviews))
    (mapc #'gemini--drop others)
    (when diff (quit-windows-on diff 'kill))
    (when others
      (message "Took %s, and dropped %s" (gemini--task-name task)
               (mapconcat #'gemini--task-name others ", ")))))

;;;; The list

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

;;;;; Drawing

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
                      (gemini--summaries root)))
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
  (setq display-line-numbers nil)
  (tabulated-list-init-header))

;;;;; The keys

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
    (while (and (equal (plist-get (gemini--task-summary task) :state) "asking")
                (gemini--busy-p task) (not (gemini--waiting-p buffer)))
      (save-current-buffer (accept-process-output nil 0.01)))
    (if (gemini--waiting-p buffer)
        (with-current-buffer buffer (gemini-answer))
      (let ((text (gemini--read-request (gemini--label task "To %s: ") gemini--root)))
        (unless (string-blank-p text) (gemini--send-request task text nil))))))

(provide 'gemini-tasks)
;;; gemini-tasks.el ends here
