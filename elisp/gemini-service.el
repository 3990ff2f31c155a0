;;; gemini-service.el --- The review service and its views  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; Each project has a review service, `gemini-emacs proposals serve', which alone
;; knows what a hunk is and what a decision does; see docs/protocol.md.  It is
;; started when it is needed and ends when it is idle.  It keeps nothing that
;; matters in memory, so one that dies is just started again.
;;
;; A review is the plist that the service gives for a proposal.  A view is a
;; buffer that shows a task's reviews, and is kept up to date while it is
;; visible: the list, the diff or the journal.  The list of tasks is one too.
;; A summary is the plist that the service gives for a task.

;;; Code:

(require 'gemini-buffers)

(define-error 'gemini-outdated "The proposal has changed since it was shown" 'user-error)

(defvar gemini-proposals-changed-functions nil
  "Functions to call when a project's proposals have changed.
Each gets the project's folder and the number still pending.")

(defvar-local gemini--on-change nil
  "A function to call in this buffer when its task's proposals have changed.
It gets the number still pending.")

(defvar gemini--tasks-changed-functions nil
  "Functions to call when a project's tasks have changed.
Each gets the project's root, and what was listed before.")

(defvar gemini--checking-functions nil
  "Functions to call with a task whose check has begun or ended.")

(defvar gemini--deciding nil
  "Non-nil while a command of the user's accepts, rejects or undoes.")

;;;; The service

(cl-defstruct (gemini--service (:include gemini--connection (frame #'gemini--frame-for-service))
                               (:copier nil))
  "A connection to a review service."
  root
  (output nil :documentation "A buffer with what it has printed, less the messages handled.")
  (checked nil :documentation "Non-nil once it is known to speak our protocol.")
  (answered nil :documentation "Non-nil once it has answered anything.")
  (buffers nil :documentation "The state of the project's buffers that it was last sent."))

(defconst gemini--outdated-code 2
  "The service's error code for a choice on a review that has changed.")

(defun gemini--live-service (root)
  "Return the service of ROOT, if it is running."
  (let ((service (gemini--project-service (gemini--project root))))
    (and (gemini--live-p service) service)))

(defun gemini--service (root)
  "Return the service of ROOT, starting it if need be."
  (or (gemini--live-service root)
      (let ((default-directory root)
            (service (make-gemini--service :root root)))
        (gemini--stop-service root)
        (setf (gemini--service-process service)
              (gemini--spawn '("proposals" "serve") :name "gemini review" :coding 'utf-8-unix
                             :filter (lambda (_ output) (gemini--read-service service output))
                             :sentinel (lambda (_ _how) (gemini--service-ended service))))
        (setf (gemini--service-output service) (generate-new-buffer " *gemini review*" t))
        (setf (gemini--project-service (gemini--project root)) service))))

(defun gemini--stop-service (root)
  "End the service of ROOT, if it has one."
  (when-let* ((service (gemini--project-service (gemini--project root))))
    (setf (gemini--project-service (gemini--project root)) nil)
    (dolist (task (gemini--tasks root)) (setf (gemini--task-checking task) nil))
    (delete-process (gemini--service-process service))
    (kill-buffer (gemini--service-output service))))

(defun gemini--service-ended (service)
  "Replace SERVICE if a view is visible, so that this stays up to date.
One that never answered is not replaced, as the next would fail too."
  (let ((root (gemini--service-root service)))
    (when (and (gemini--service-answered service)
               (eq service (gemini--project-service (gemini--project root))))
      (gemini--later 0 #'gemini--refresh-views root))))

(defun gemini--frame-for-service (json)
  "Return JSON with the header that the service expects."
  (format "Content-Length: %d\r\n\r\n%s" (string-bytes json) json))

(defun gemini--take-message ()
  "Remove the first message from this buffer and return it, if it is complete."
  (goto-char (point-min))
  (when-let* (((re-search-forward "Content-Length: \\([0-9]+\\)[^{]*" nil t))
              (end (byte-to-position (+ (position-bytes (point))
                                        (string-to-number (match-string 1))))))
    (prog1 (buffer-substring (point) end) (delete-region (point-min) end))))

(defun gemini--read-service (service output)
  "Handle the messages that OUTPUT of SERVICE completes.
This is a process filter, so all that may take time is left to a timer."
  (when (buffer-live-p (gemini--service-output service))
    (with-current-buffer (gemini--service-output service)
      (goto-char (point-max))
      (insert output)
      (while (when-let* ((json (gemini--take-message)))
               (gemini--receive service json (gemini--notifications (gemini--service-root service)))
               t)))))

(defun gemini--notifications (root)
  "Return the function for each notification of the service of ROOT."
  `(("changed" . ,(lambda (change)
                    (gemini--later 0 #'gemini--note-change
                                   (gemini--find-task root (plist-get change :task)) change)))
    ("checking" . ,(lambda (params)
                     (gemini--later 0 #'gemini--note-checking
                                    (gemini--find-task root (plist-get params :task)) params)))
    ("tasks" . ,(apply-partially #'gemini--later 0 #'gemini--note-tasks root))
    ("notice" . ,(lambda (notice)
                   (gemini--later 0 #'display-warning 'gemini (plist-get notice :text))))))

(defun gemini--note-change (task answer &optional now)
  "Tell the buffers of TASK that its proposals have changed.
ANSWER, from the service, has the number that is pending.
A command of the user's gives NOW, to have the views ready for their next key."
  (let ((root (gemini--task-root task))
        (pending (setf (gemini--task-pending task) (or (plist-get answer :pending) 0))))
    (when now (setf (gemini--task-reported-run task) nil (gemini--task-failed task) nil))
    ;; The other tasks' views change too: in their clashes, conflicts and checks.
    (gemini--refresh-views root (and now task))
    (dolist (buffer (gemini--task-buffers task))
      (with-current-buffer buffer (when gemini--on-change (funcall gemini--on-change pending))))
    (run-hook-with-args 'gemini-proposals-changed-functions root
                        (apply #'+ (mapcar #'gemini--task-pending (gemini--tasks root))))))

(defun gemini--note-checking (task params)
  "Show whether the check of TASK is running, as the service's PARAMS say."
  (setf (gemini--task-checking task) (plist-get params :isRunning))
  (force-mode-line-update t)
  (gemini--refresh-views (gemini--task-root task))
  (run-hook-with-args 'gemini--checking-functions task))

(defun gemini--note-tasks (root answer)
  "Note that ROOT has the tasks of ANSWER."
  (let* ((project (gemini--project root))
         (before (gemini--project-listed project)))
    (unless (equal before (setf (gemini--project-listed project) (plist-get answer :tasks)))
      (run-hook-with-args 'gemini--tasks-changed-functions root before))))

;;;; Asking the service

(defun gemini--changed-buffers (service)
  "Return the parameters for the project's buffers, unless SERVICE has them.
Sending a large buffer is slow, and one key makes several requests."
  (let* ((root (gemini--service-root service))
         (buffers (gemini--describe-buffers root))
         ;; The service ignores a buffer's text once its file is newer, so a save counts too.
         (state (cons buffers (mapcar (lambda (buffer)
                                        (with-current-buffer buffer (visited-file-modtime)))
                                      (gemini--repository-buffers root)))))
    (unless (equal state (gemini--service-buffers service))
      (setf (gemini--service-buffers service) state)
      (list :buffers buffers))))

(defun gemini--request-service (service method params callback)
  "Call METHOD of SERVICE with PARAMS and the project's buffers.
CALLBACK is as for `gemini--request'."
  (gemini--request service method (append (gemini--changed-buffers service) params)
                   (lambda (result failure)
                     (setf (gemini--service-answered service) t)
                     (funcall callback result failure))))

(defun gemini--task-params (params task)
  "Return PARAMS as those of a request about TASK."
  (if (gemini--named-p task) `(:task ,(gemini--task-name task) ,@params) params))

(defun gemini--ask-later (task method params callback)
  "Ask the service for METHOD of TASK with PARAMS, and call CALLBACK if it answers.
This never waits, so it does nothing if it would have to reach a remote host."
  (let ((root (gemini--task-root task)))
    (when (or (gemini--live-service root) (and (not (file-remote-p root)) (file-exists-p root)))
      (gemini--request-service (gemini--service root) method (gemini--task-params params task)
                               (lambda (result failure)
                                 (unless failure (gemini--later 0 callback result)))))))

(defun gemini--await (service method params)
  "Return (RESULT FAILURE) for METHOD of SERVICE with PARAMS, or nil if it ends."
  (let ((reply nil))
    (gemini--request-service service method params (lambda (&rest both) (setq reply both)))
    (save-current-buffer
      (while (and (not reply) (gemini--live-p service)) (accept-process-output nil 0.001))
      ;; The answer may have come with the end of the process.
      (unless reply (accept-process-output nil 0.05)))
    reply))

(defun gemini--checked-service (root)
  "Return the service of ROOT, or signal an error if it speaks another protocol."
  (let ((service (gemini--service root)))
    (unless (gemini--service-checked service)
      (when (cadr (gemini--await service "hello" (list :protocol gemini--protocol)))
        (gemini--stop-service root)
        (user-error "%s does not speak protocol %d, as this package does; %s" gemini-program
                    gemini--protocol "install both from one release, and restart Emacs"))
      (setf (gemini--service-checked service) t))
    service))

(defun gemini--ask (task method &rest params)
  "Return the service's answer to METHOD of TASK with PARAMS.
If the service ends meanwhile, as it does when idle, a new one is asked."
  (let ((root (gemini--task-root task))
        (params (gemini--task-params params task)))
    (pcase (or (gemini--await (gemini--checked-service root) method params)
               (gemini--await (gemini--checked-service root) method params))
      ('nil (user-error "The review service does not start%s" (gemini--service-error root)))
      (`(,result nil) result)
      (`(,_ ,failure)
       (signal (if (eql (plist-get failure :code) gemini--outdated-code) 'gemini-outdated
                 'user-error)
               (list (plist-get failure :message)))))))

(defun gemini--service-error (root)
  "Return what the service of ROOT printed before it ended, or else what to do."
  (let ((output (gemini--service-output (gemini--project-service (gemini--project root)))))
    (if-let* ((line (car (split-string (gemini--text output) "[\r\n]" t))))
        (concat ": " line)
      (substitute-command-keys "; try \\[gemini-doctor]"))))

;;;; Which task a command is for

(defun gemini--task-summary (task)
  "Return the service's last summary of TASK, or nil if it is not listed."
  (seq-find (lambda (summary) (equal (plist-get summary :name) (gemini--task-name task)))
            (gemini--summaries (gemini--task-root task))))

(defun gemini--fetch-summaries (root)
  "Return a fresh summary of each unfinished task of ROOT."
  (let ((answer (gemini--ask (gemini--find-task root) "tasks")))
    (gemini--note-tasks root answer)
    (plist-get answer :tasks)))

(defun gemini--note-reviewing (task)
  "Note that the user is reviewing TASK, and return it."
  (setf (gemini--project-reviewed (gemini--project (gemini--task-root task))) task))

(defun gemini--read-task (prompt predicate)
  "Return the task that a command is for.  If that is not clear, ask with PROMPT.
It is this buffer's, or the one at point in the list of tasks, or the only
one whose summary satisfies PREDICATE, or of those the only one that
changes this buffer's file.  Without any, it is the default one."
  (let ((root (gemini--root)))
    (cond (gemini--task)
          ((derived-mode-p 'gemini-tasks-mode)
           (gemini--find-task root (or (tabulated-list-get-id) (user-error "No task here"))))
          (t (let* ((fit (seq-filter predicate (gemini--fetch-summaries root)))
                    (here (and buffer-file-name (seq-filter #'gemini--changes-this-file-p fit)))
                    (names (mapcar (lambda (summary) (plist-get summary :name))
                                   (if (length= here 1) here (seq-union here fit)))))
               (gemini--find-task root (if (cdr names) (gemini--choose prompt names (car names))
                                         (car names))))))))

(defun gemini--changes-this-file-p (summary)
  "Return non-nil if the task of SUMMARY would change this buffer's file."
  (let ((repository (gemini--project-repository (gemini--project (gemini--root)))))
    (member (gemini--path (string-remove-prefix repository (gemini--true-name)))
            (plist-get summary :files))))

(defun gemini--task-to-review ()
  "Return the task whose proposals a command is for."
  (gemini--note-reviewing
   (gemini--read-task "Which task" (lambda (summary) (plist-get summary :files)))))

;;;; Views

(cl-defstruct (gemini--view (:copier nil))
  "How a buffer gets what it shows."
  (method nil :documentation "What it asks of the service.")
  (params nil :documentation "Further parameters for that.")
  (draw nil :documentation "A function that shows the answer."))

(defvar-local gemini--view nil
  "The kind of view that this buffer is.")

(defvar-local gemini--shown nil
  "The reviews in this view, in order.")

(defvar-local gemini--request-count 0
  "How often this view has asked.  Only the last answer is drawn.")

(defun gemini--show-view (task kind mode &optional action)
  "Show the view of KIND for TASK, whose major mode is MODE.
Without a TASK it is about the whole project.  ACTION is for `display-buffer'."
  (let ((root (gemini--root)))
    (gemini--add-hook 'first-change-hook #'gemini--refresh-after-edit)
    (gemini--add-hook 'after-save-hook #'gemini--refresh-after-edit)
    (pop-to-buffer
     (or (seq-find (lambda (buffer) (and (eq (buffer-local-value 'major-mode buffer) mode)
                                         (eq (buffer-local-value 'gemini--task buffer) task)))
                   (gemini--own-buffers root))
         (gemini--make-view (gemini--buffer-name kind task) mode root task))
     action)
    (gemini--refresh 'whole)))

(defun gemini--make-view (name mode root task)
  "Return a new view of ROOT and TASK called NAME, whose major mode is MODE."
  (with-current-buffer (generate-new-buffer name)
    (setq default-directory root)
    ;; Evil's normal state would take every key of a view.
    (when (boundp 'evil-emacs-state-modes) (add-to-list 'evil-emacs-state-modes mode))
    (funcall mode)
    (setq gemini--root root gemini--task task)
    (setq-local revert-buffer-function (lambda (&rest _) (gemini--refresh 'whole)))
    (add-hook 'window-buffer-change-functions #'gemini--refresh-window nil t)
    (add-hook 'window-selection-change-functions #'gemini--refresh-window nil t)
    (current-buffer)))

;;;; Keeping up to date

(defun gemini--review-keys (reviews)
  "Return the keys of REVIEWS, so that the service need not send them again."
  (vconcat (mapcar (lambda (review) (plist-get review :key)) reviews)))

(defun gemini--merge-reviews (answer known)
  "Return the reviews of ANSWER, sorted by name.
The service sends only the key of one that is among the KNOWN reviews."
  (let ((by-key (make-hash-table :test #'equal)))
    (dolist (review known) (puthash (plist-get review :key) review by-key))
    (let ((reviews (mapcar (lambda (one)
                             (gethash (if (stringp one) one (plist-get one :key)) by-key one))
                           (plist-get answer :reviews))))
      ;; A run changes for all files at once, and their hunks need not come again for that.
      (when-let* ((runs (plist-get answer :lastRuns)))
        (dolist (review reviews) (plist-put review :lastRun (if (cdr runs) (pop runs) (car runs)))))
      (seq-sort-by (lambda (review) (plist-get review :name)) #'string< reviews))))

(defun gemini--reviews (task)
  "Return the reviews that TASK has now."
  (gemini--merge-reviews (gemini--ask task "reviews" :aside t) nil))

(defun gemini--view-request ()
  "Return the parameters of this view's next request, and count that request."
  (cl-incf gemini--request-count)
  `( :known ,(gemini--review-keys gemini--shown)
     :split ,(vconcat (gemini--task-split (gemini--task)))
     ,@(gemini--view-params gemini--view)))

(defun gemini--draw (answer known)
  "Show ANSWER in this view, which had the reviews KNOWN when it asked."
  (setq gemini--shown (gemini--merge-reviews answer (append known gemini--shown)))
  (funcall (gemini--view-draw gemini--view) answer))

(defun gemini--refresh (&optional whole)
  "Bring this view up to date now.
With WHOLE, fetch even the reviews that have not changed.  Only that
shows which hunks have been marked as seen since."
  (when whole (setq gemini--shown nil))
  (let* ((known gemini--shown)
         (params `(,@(and gemini--deciding '(:quick t)) ,@(gemini--view-request)))
         (number gemini--request-count))
    (gemini--draw (apply #'gemini--ask (gemini--task) (gemini--view-method gemini--view) params)
                  known)
    ;; If a timer asked during the wait, its newer answer may just have been overdrawn.
    (unless (= number gemini--request-count) (gemini--refresh-later (current-buffer)))))

(defun gemini--refresh-later (buffer)
  "Bring the view BUFFER up to date without waiting, if it is visible."
  (when (and (buffer-live-p buffer) (get-buffer-window buffer 'visible))
    (with-current-buffer buffer
      (let* ((known gemini--shown)
             (params (gemini--view-request))
             (number gemini--request-count))
        (gemini--ask-later
         (gemini--task) (gemini--view-method gemini--view) params
         (lambda (answer)
           (cond ((not (and (buffer-live-p buffer)
                            (= number (buffer-local-value 'gemini--request-count buffer)))))
                 ;; The user may be typing a reason to reject what is shown, so that must stay.
                 ((active-minibuffer-window) (gemini--later 1 #'gemini--refresh-later buffer))
                 (t (with-current-buffer buffer (gemini--draw answer known))))))))))

(defun gemini--refresh-views (root &optional task)
  "Bring the visible views of ROOT up to date, and wait for those of TASK."
  (dolist (buffer (gemini--own-buffers root))
    (cond ((not (buffer-local-value 'gemini--view buffer)))
          ((and task (eq task (buffer-local-value 'gemini--task buffer))
                (or (eq buffer (current-buffer)) (get-buffer-window buffer 'visible)))
           (with-current-buffer buffer (gemini--refresh)))
          (t (gemini--refresh-later buffer)))))

(defun gemini--refresh-window (window)
  "Bring the view in WINDOW up to date, now that the user is looking at it."
  (when (and (window-live-p window) (buffer-local-value 'gemini--view (window-buffer window)))
    ;; This runs during redisplay, which is no time to start a process.
    (gemini--later 0 #'gemini--refresh-later (window-buffer window))))

(defun gemini--refresh-after-edit ()
  "Bring the visible views up to date, since editing a file can outdate a run."
  (when (and buffer-file-name (not gemini--deciding))
    (dolist (project gemini--projects)
      (gemini--later 0 #'gemini--refresh-views (gemini--project-root project)))))

(defmacro gemini--deciding-in-view (&rest body)
  "Run BODY, and redraw the view if it was showing something out of date."
  (declare (indent 0) (debug t))
  `(condition-case nil
       (progn ,@body)
     (gemini-outdated (gemini--refresh)
                      (user-error "The proposals have changed; look again"))))

(provide 'gemini-service)
;;; gemini-service.el ends here
