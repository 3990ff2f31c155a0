;;; gemini-check.el --- Whether what you would get passes  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; The review service can run a task's last check on any version of its change,
;; confined and with no model.  This file asks it to, never waits for that, and
;; says how it ended.  A run is the plist that the service gives for one result.
;;
;; A command of the user's own runs as `gemini-emacs proposals test', in a
;; compilation buffer.

;;; Code:

(require 'compile)
(require 'gemini-service)

(defcustom gemini-check-automatically t
  "Whether the last check runs again by itself when what you would get changes.
One that is slow, that reached the network or that is not confined always
waits for \\[gemini-check]."
  :type 'boolean
  :safe #'booleanp
  :group 'gemini)

(defcustom gemini-check-seconds 30
  "The longest that a check may have taken, to run again by itself."
  :type 'number
  :safe #'numberp
  :group 'gemini)

;;;; Asking

(defun gemini--check-limit (task)
  "Return for how many seconds a check of TASK may run unasked, or nil."
  (let ((root (gemini--task-root task)))
    (and (gemini--option 'gemini-check-automatically root)
         (gemini--option 'gemini-check-seconds root))))

(defun gemini--keep-checked (task &rest flags)
  "Have the check of TASK run again if it is out of date, and may run unasked.
FLAGS are further parameters of the service's \"keepChecked\"."
  (when-let* ((seconds (gemini--check-limit task)))
    (gemini--ask-later task "keepChecked" `(:seconds ,seconds ,@flags) #'ignore)))

(defun gemini--prepare-checks (task reviews)
  "Have the service keep a preview ready for TASK, whose REVIEWS are shown.
The check after a decision then starts sooner."
  (when (and (not gemini--deciding) (seq-some (lambda (one) (plist-get one :lastRun)) reviews))
    (gemini--keep-checked task :isReviewing t)))

(defun gemini--run-check (task params callback)
  "Run the check of TASK, and give CALLBACK the answer unless it is cancelled.
PARAMS, for the service's \"check\", say on which version of the change."
  (let ((root (gemini--task-root task))
        (finish (lambda (answer failure)
                  (when-let* ((run (plist-get answer :run)))
                    (setf (gemini--task-reported-run task) run))
                  (cond ((plist-get failure :message)
                         (gemini--later 0 #'message "%s" (plist-get failure :message)))
                        ((not (or failure (plist-get answer :isCancelled)))
                         (gemini--later 0 callback answer))))))
    ;; One with a time limit comes from a timer, which must not wait for a service to start.
    (when-let* ((service (if (plist-get params :seconds) (gemini--live-service root)
                           (gemini--service root))))
      (gemini--request-service service "check" (gemini--task-params params task) finish))))

(defun gemini--check-and-say (task params subject &optional say)
  "Run the check of TASK with PARAMS, and say that SUBJECT passes or fails.
SAY is a function that shows a text, by default in the echo area."
  (let ((say (or say (apply-partially #'message "%s"))))
    (funcall say "Checking...")
    (gemini--run-check
     task params
     (lambda (answer)
       (funcall say (if-let* ((run (plist-get answer :run)))
                        (concat subject " " (gemini--describe-result run))
                      (concat "No check has run yet; "
                              (gemini--key-hint 'gemini-test-proposals "runs one"))))))))

(defun gemini--check-without (task review lines &optional say)
  "Say whether the check of TASK passes without LINES of REVIEW, or all of it.
SAY is for `gemini--check-and-say'."
  (gemini--check-and-say
   task (list :choice (gemini--fields :path (plist-get review :path) :verdict "reject"
                                      :digest (plist-get review :digest) :lines lines))
   (gemini--without-subject review) say))

(defun gemini--without-subject (review)
  "Return how to begin the result of a check without a part of REVIEW.
If the check fails with that part too, the part must not get the blame."
  (let ((run (plist-get review :lastRun)))
    (concat (and (gemini--failed-p run) (not (plist-get run :stale)) "It fails now.  ")
            "Without this, it")))

;;;###autoload
(defun gemini-check (&optional network)
  "Run the last check again now, on what accepting all that is pending would give.
With a prefix argument, it may use the whole NETWORK."
  (interactive "P")
  (let ((task (gemini--task-to-check)))
    (gemini--check-and-say task (gemini--fields :again t :network (and network t))
                           (concat (gemini--label task "%s: ") "What you would get"))))

(defun gemini--task-to-check ()
  "Return the task whose check a command is for."
  (let ((reviewed (gemini--project-reviewed (gemini--project (gemini--root)))))
    (cond (gemini--task)
          ((and (memq reviewed (gemini--tasks (gemini--root)))
                (not (derived-mode-p 'gemini-tasks-mode)))
           reviewed)
          (t (gemini--task-to-review)))))

;;;; Saying how it ended

(defun gemini--failed-p (run)
  "Return non-nil if RUN is known to have failed."
  (or (plist-get run :signal) (not (memq (plist-get run :exitCode) '(0 nil)))))

(defun gemini--key-hint (command action)
  "Say that the key of COMMAND does ACTION."
  (concat (substitute-command-keys (format "\\[%s]" command)) " " action))

(defun gemini--describe-run (review &optional changed)
  "Say which command last checked REVIEW, and how it ended.
CHANGED means that the proposals have changed since REVIEW was made."
  (let* ((run (plist-get review :lastRun))
         (text (plist-get run :text)))
    (cond ((not run) (propertize "not tested" 'face 'shadow))
          ((plist-get run :isRunning) (propertize text 'face 'warning))
          ((plist-get run :waits)
           (propertize (format "%s (%s; %s runs it)" text (plist-get run :waits)
                               (substitute-command-keys "\\[gemini-check]"))
                       'face 'shadow))
          ((plist-get run :stale) (propertize text 'face 'shadow))
          (changed (propertize (concat "out of date: " text) 'face 'shadow))
          (t (propertize text 'face (if (eql (plist-get run :exitCode) 0) 'success 'error))))))

(defun gemini--describe-result (run)
  "Say whether RUN passes, as the end of a sentence."
  (concat (cond ((gemini--failed-p run) (propertize "FAILS" 'face 'error))
                ((plist-get run :exitCode) (propertize "passes" 'face 'success))
                (t "may pass"))
          " (" (plist-get run :text) ")"))

(defun gemini--report-taken (task)
  "Say whether what the user has taken of TASK passes, and what is left to do."
  (gemini--note-reviewing task)
  (gemini--ask-later
   task "installs" nil
   (lambda (needs)
     (gemini--run-check task (list :taken t :seconds (or (gemini--check-limit task) -1))
                        (lambda (answer)
                          (gemini--say-taken task answer (plist-get needs :installs)))))))

(defun gemini--say-taken (task answer installs)
  "Say how the check ended on what was accepted of TASK, and what to do next.
ANSWER is the service's, and INSTALLS are those that the change needs."
  (let* ((run (plist-get answer :run))
         (failed (gemini--failed-p run))
         (verdict (cond (run (concat "What you took " (gemini--describe-result run) ".  "))
                        ((plist-get answer :waits) "What you took is not checked.  ")))
         (keys `(,@(and (plist-get answer :waits) '((gemini-check "checks it")))
                 ,@(and installs
                        `((gemini-install ,(concat "runs " (plist-get (car installs) :command)))))
                 ,@(if failed
                       '((gemini-undo-review "undoes it") (gemini-send-failure "tells the agent")
                         (gemini-show-check-output "shows why"))
                     '((gemini-commit "commits"))))))
    (setf (gemini--task-failed task) failed)
    (force-mode-line-update t)
    (message "%s%s%s%s" (if (and (current-message) (not (active-minibuffer-window)))
                            (concat (current-message) "\n") "")
             (gemini--label task "%s: ") (or verdict "")
             (mapconcat (apply-partially #'apply #'gemini--key-hint) keys "; "))))

(defun gemini--describe-checks ()
  "Say for the mode line whether a check is running, or what was taken fails."
  (let ((tasks (seq-mapcat #'gemini--project-tasks gemini--projects)))
    (cond ((seq-some #'gemini--task-checking tasks) " checking")
          ((seq-some #'gemini--task-failed tasks) (propertize " check failed" 'face 'error)))))

;;;; The output

(define-compilation-mode gemini-output-mode "Check"
  "Major mode for what a check has printed."
  (setq-local revert-buffer-function (lambda (&rest _) (gemini-show-check-output))))

(define-key gemini-output-mode-map [remap recompile] #'gemini-check)

(defun gemini--shown-run (task)
  "Return the run of TASK that the user was last told of, or else its latest."
  (or (gemini--task-reported-run task) (plist-get (gemini--ask task "output") :run)))

(defun gemini--output-text (run)
  "Return what RUN printed, followed by the output of its cross-examination."
  (concat "$ " (plist-get run :command) "\n" (plist-get run :text) "\n\n" (plist-get run :output)
          (mapconcat (pcase-lambda (`(,key . ,title))
                       (when-let* ((part (plist-get run key)))
                         (concat "\n\f\n" title (if (gemini--failed-p part) ", failing" ", passing")
                                 ":\n\n" (plist-get part :output))))
                     '((:testsAlone . "The tests alone")
                       (:codeAlone . "The code alone, with your tests"))
                     "")))

;;;###autoload
(defun gemini-show-check-output ()
  "Show what the last check printed, with its errors for `next-error'.
The runs of the tests alone, and of the code alone, come after it."
  (interactive)
  (let* ((task (gemini--task-to-check))
         (root (gemini--task-root task))
         (run (gemini--shown-run task))
         (folder (if-let* ((path (plist-get run :folder)))
                     (file-name-as-directory (gemini--file path root))
                   root)))
    (with-current-buffer (gemini--fill-buffer (gemini--buffer-name "check" task)
                                              #'gemini-output-mode folder (gemini--output-text run))
      (gemini--join-task task)
      (setq next-error-last-buffer (current-buffer))
      (pop-to-buffer (current-buffer)))))

;;;; Testing with your own command

(defvar gemini-test-history nil
  "The history of the commands of `gemini-test-proposals'.")

(define-compilation-mode gemini-test-mode "Proposals"
  "Major mode for the output of a command that runs on the proposals."
  (setq gemini--root default-directory)
  ;; In a hook, so that `recompile' sends them too.
  (add-hook 'compilation-start-hook #'gemini--send-test-buffers nil t))

(defun gemini--send-test-buffers (process)
  "Give PROCESS the project's unsaved buffers.
They go as short lines of base64, since a terminal would cut a long one."
  ;; The user is shown their own command, and not the one that runs it.
  (save-excursion
    (goto-char (point-min))
    (when (re-search-forward "^base64 -d .*" nil t)
      (with-silent-modifications
        (put-text-property (match-beginning 0) (point) 'display
                           (gemini--project-test-command (gemini--project gemini--root))))))
  (let ((json (gemini--json (list :buffers (gemini--describe-buffers gemini--root)))))
    (dolist (line (split-string (base64-encode-string (encode-coding-string json 'utf-8)) "\n"))
      (process-send-string process (concat line "\n"))))
  (process-send-eof process))

;;;###autoload
(defun gemini-test-proposals (command &optional network)
  "Run COMMAND on the project as it would be with its proposals.
It runs in the project's folder, and the review shows how it ended.
The last check is offered.  With a prefix argument, it may use the NETWORK."
  (interactive
   (list (read-shell-command "Run on the proposals: "
                             (or (plist-get (gemini--ask (gemini--task-to-review) "lastCheck")
                                            :command)
                                 (gemini--project-test-command (gemini--project (gemini--root)))
                                 (eval compile-command t))
                             'gemini-test-history)
         current-prefix-arg))
  (let* ((task (if (called-interactively-p 'any) (gemini--task-to-check) (gemini--task-to-review)))
         (default-directory (gemini--root))
         (process-environment (gemini--environment))
         ;; Over TRAMP, `process-send-eof' only reaches a process that has a terminal.
         (process-connection-type (and (file-remote-p default-directory) t))
         (compilation-disable-input nil)
         (words `(,@(gemini--program-command) "proposals" "test" "--stdin"
                  ,@(and network '("--network")) ,@(gemini--task-arguments task) "--" ,command)))
    (setf (gemini--project-test-command (gemini--project default-directory)) command)
    (with-current-buffer
        (compilation-start (concat "base64 -d | " (mapconcat #'shell-quote-argument words " "))
                           #'gemini-test-mode (lambda (_) (gemini--buffer-name "test" task)))
      (gemini--join-task task)
      (current-buffer))))

(provide 'gemini-check)
;;; gemini-check.el ends here
