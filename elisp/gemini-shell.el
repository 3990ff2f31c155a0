;;; gemini-shell.el --- The conversation  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; A comint buffer for each task, which starts the agent, sends it input and
;; shows what it prints.  `gemini--handle-output' says what is done with each hook line;
;; see docs/protocol.md.
;;
;; An image or a PDF waits in the conversation, and goes with the next prompt.

;;; Code:

(require 'gemini-approval)
(require 'gemini-completion)
(require 'gemini-lookup)

(defvar-local gemini--proposed nil
  "The paths that the running turn has proposed for.")

(defvar-local gemini--prompted nil
  "Non-nil from a prompt until the agent has finished with it.
It is `setting' if that only changes the model or the mode.")

(defvar-local gemini--resume-arguments nil
  "The conversation to go on with if the agent has to be started again.
It is the arguments after --resume: its id, and its model if that is
another vendor's, so that `gemini-arguments' does not switch it back.")

(defvar-local gemini--restart-arguments nil
  "The arguments that give a named task's next agent the last one's model and mode.")

(defvar-local gemini--turn-times nil
  "When the last turn began, and when it ended if it has.")

(defvar gemini--confirmed nil
  "Non-nil while sending lines that the user has confirmed to be a command.")

(defvar gemini-shell-mode-map
  (let ((map (make-sparse-keymap)))
    (define-key map (kbd "RET") #'gemini-send-input)
    (define-key map (kbd "M-RET") #'gemini-send-to-model)
    (define-key map (kbd "C-j") #'newline)
    (define-key map (kbd "S-<return>") #'newline)
    (define-key map (kbd "TAB") #'completion-at-point)
    (define-key map (kbd "C-c C-c") #'gemini-interrupt)
    (define-key map [remap comint-interrupt-subjob] #'gemini-interrupt)
    (define-key map (kbd "C-c M-w") #'gemini-copy-code)
    (define-key map (kbd "C-c C-y") 'gemini-yank-image)
    (define-key map [remap comint-stop-subjob] #'gemini-interrupt)
    (define-key map [remap comint-quit-subjob] #'gemini-interrupt)
    (define-key map [remap comint-previous-prompt] #'gemini-previous-prompt)
    (define-key map [remap comint-next-prompt] #'gemini-next-prompt)
    (define-key map [remap comint-show-output] #'gemini-show-output)
    (define-key map [remap comint-delete-output] #'gemini-delete-output)
    (define-key map [remap comint-clear-buffer] #'gemini-clear-buffer)
    (define-key map [remap comint-write-output] #'gemini-write-output)
    map)
  "Keys for the conversation.")

(define-derived-mode gemini-shell-mode comint-mode "Gemini"
  "Major mode for a conversation with the agent.
Type while it works: the model gets that at its next step.

\\{gemini-shell-mode-map}"
  :interactive nil
  (setq-local comint-input-sender #'gemini--take-input
              comint-input-autoexpand nil
              comint-file-name-quote-list '(?\s)
              comint-input-filter
              (lambda (input) (and (not gemini--terminal) (comint-nonblank-p input)))
              comint-output-filter-functions nil
              completion-at-point-functions '(gemini--complete-model gemini-completion-at-point)
              scroll-conservatively 101
              bidi-paragraph-direction 'left-to-right
              word-wrap t
              fringe-indicator-alist (cons '(continuation nil nil) fringe-indicator-alist)
              truncate-partial-width-windows nil
              gemini--on-change #'gemini--after-review
              header-line-format '(:eval (gemini--header-line))
              mode-line-process '(:eval (gemini--describe-status)))
  (add-hook 'pre-command-hook #'gemini--guard-password nil t)
  (add-hook 'kill-buffer-hook #'gemini--forget-conversation nil t)
  (when (fboundp 'yank-media-handler)
    (yank-media-handler "image/\\(png\\|jpeg\\|webp\\)" #'gemini--yank-media))
  (gemini--start-transcript))

;;;; Starting

;;;###autoload
(defun gemini ()
  "Go to the project's conversation, starting the agent if need be.
Interactively, go to one that waits for an approval, if any does.
Type a request there, or /help.  See `gemini-shell-mode' for the keys."
  (interactive)
  (let ((here (not (called-interactively-p 'any))))
    (pop-to-buffer (or (and (not here) (gemini--waiting-conversation))
                       (let ((gemini--chosen-root
                              (if here (gemini--root) (gemini--choose-project))))
                         (gemini--running-conversation)))))
  (goto-char (point-max)))

;;;###autoload
(defun gemini-resume ()
  "Choose one of the project's saved conversations, and go on with it."
  (interactive)
  (let* ((saved (mapcar (lambda (one)
                          (cons (format "%s  %s  %s"
                                        (format-time-string "%F %R"
                                                            (date-to-time (plist-get one :updated)))
                                        (substring (string-pad (plist-get one :id) 8) 0 8)
                                        (string-replace "\n" " " (plist-get one :title)))
                                (plist-get one :id)))
                        (or (apply #'gemini--run-program (gemini--root) "--list-sessions"
                                   "-o" "json" (gemini--task-arguments (gemini--task)))
                            (user-error "This project has no saved conversation"))))
         (choice (gemini--choose "Resume" saved (caar saved))))
    (gemini)
    (gemini--send-prompt (concat "/resume " (cdr (assoc choice saved))) nil)))

;;;###autoload
(defun gemini-restart ()
  "Start the project's agent afresh, and go on with the same conversation.
It reads its settings, `gemini-arguments' and `gemini-api-commands' again."
  (interactive)
  (gemini--stop-service (gemini--root))
  (when-let* ((buffer (gemini--task-conversation (gemini--task)))
              (process (get-buffer-process buffer)))
    (delete-process process)
    (with-current-buffer buffer (gemini--on-exit (gemini--agent) nil)))
  (gemini))

(defun gemini--running-conversation (&optional task)
  "Return the conversation buffer of TASK, with its agent running.
By default it is the current buffer's task."
  (let* ((task (or task (gemini--task)))
         (root (gemini--task-root task))
         (asking (current-buffer)))
    (gemini--watch-eglot)
    (with-current-buffer (or (gemini--task-conversation task) (gemini--make-conversation task))
      (gemini--await-dismissed)
      (unless (process-live-p (get-buffer-process (current-buffer)))
        (gemini--apply-dir-locals root)
        (gemini--offer-to-compile)
        ;; Packages such as envrc give each buffer an environment of its own.
        (dolist (variable '(process-environment exec-path))
          (when (local-variable-p variable asking)
            (set (make-local-variable variable) (buffer-local-value variable asking))))
        (let ((process (gemini--start-agent
                        `(,@(and gemini--resume-arguments
                                 (cons "--resume" gemini--resume-arguments))
                          ,@gemini--restart-arguments)
                        (gemini--describe-commands) #'gemini--handle-output)))
          (set-marker (process-mark process) gemini--input-start))
        ;; The service reports what is pending already, for the marks and the mode line.
        (unless (file-remote-p root) (gemini--service root))
        ;; The next status sets this again.  If resuming fails, the next start is a fresh one.
        (setq gemini--resume-arguments nil))
      (current-buffer))))

(defun gemini--make-conversation (task)
  "Return a new conversation buffer for TASK."
  (let ((root (gemini--task-root task))
        (name (gemini--buffer-name nil task))
        (summary (and (gemini--named-p task) (gemini--task-summary task))))
    (with-current-buffer
        (generate-new-buffer
         (if (get-buffer name)
             (format "%s<%s>" name (file-name-nondirectory (directory-file-name root)))
           name))
      (setq default-directory root)
      (gemini-shell-mode)
      (gemini--join-task task)
      (setq gemini--resume-arguments (ensure-list (plist-get summary :conversation))
            gemini--restart-arguments (when-let* ((model (plist-get summary :model)))
                                        (list "--model" model)))
      (setf (gemini--task-conversation task) (current-buffer)))))

(defun gemini--forget-conversation ()
  "End the conversation of the buffer that is being killed."
  (when (and gemini--task (eq (current-buffer) (gemini--task-conversation gemini--task)))
    (setf (gemini--task-conversation gemini--task) nil))
  (gemini--terminal-event nil))

;;;; Input

(defun gemini--send-buffers ()
  "Bring the agent up to date with the project's buffers."
  (gemini--send "buffers" :buffers (gemini--describe-buffers gemini--root)))

(defun gemini--send-prompt (text label &rest fields)
  "Send the prompt TEXT with FIELDS, and show it after LABEL."
  (gemini--unhighlight)
  (if (and (= gemini--end (point-min)) (gemini--named-p gemini--task)
           (plist-get (gemini--task-summary gemini--task) :conversation))
      ;; The agent has yet to show the history, which must come first.
      (setq fields `(:isUnshown t ,@fields))
    (gemini--say 'input (concat (and (> gemini--end (point-min)) "\n") "> " label
                                (gemini--break-long-lines text)
                                (and (plist-get gemini--status :busy)
                                     (not (plist-get gemini--status :isAsking))
                                     (not (string-prefix-p "/btw " text))
                                     "  (queued)"))))
  ;; The summary needs the service, and its timer must not wait for a remote one to start.
  (gemini--service gemini--root)
  (gemini--send-buffers)
  (gemini--resend-key)
  (apply #'gemini--send "prompt" :text text :echo (concat "\n> " label text)
         (append fields (and (not (string-match-p "\\`[/!]" text)) (gemini--take-attachments))))
  (setq gemini--status `(:busy ,(or (plist-get gemini--status :busy) 'soon) ,@gemini--status)
        gemini--prompted t))

(defun gemini-send-input ()
  "Send what is typed at the prompt, starting the agent if it has ended."
  (interactive nil gemini-shell-mode)
  (gemini--running-conversation)
  (goto-char (point-max))
  (let* ((input (buffer-substring-no-properties gemini--input-start (point-max)))
         (gemini--confirmed (and (not gemini--terminal) (gemini--confirm-command input))))
    (comint-send-input)))

(defun gemini--confirm-command (input)
  "Return t if INPUT is several lines after a !, and the user wants them run.
They may well be a pasted message, which is for the model."
  (and (string-match-p "\\`!.*\n" (string-trim-right input))
       (y-or-n-p (format "Run these lines as a command%s (else they go to the model)? "
                         (if (string-prefix-p "!!" input) " on your real files" "")))))

(defun gemini-send-to-model ()
  "Send what is typed at the prompt to the model, even if a command could read it."
  (interactive nil gemini-shell-mode)
  (let ((gemini--terminal nil))
    (gemini-send-input)))

(defun gemini--take-input (process input)
  "Send INPUT to PROCESS, and move it from the prompt to the transcript."
  (with-silent-modifications (delete-region gemini--input-start (point-max)))
  (set-marker (process-mark process) gemini--input-start)
  (when (listp buffer-undo-list) (setq buffer-undo-list nil))
  (setq input (substring-no-properties input))
  (cond (gemini--terminal (gemini--send "input" :data (concat input "\n")))
        ((not (string-blank-p input))
         (apply #'gemini--send-prompt input nil (gemini--fields :confirmed gemini--confirmed)))))

;;;###autoload
(defun gemini-interrupt ()
  "End the turn that the task at hand is in.  It can go on later."
  (interactive)
  (let* ((task (if (or gemini--task (gemini--summaries (gemini--root)))
                   (gemini--read-task "Stop which task" #'gemini--active-p)
                 (gemini--task)))
         (buffer (gemini--task-conversation task)))
    (cond ((gemini--busy-elsewhere-p task) (gemini--ask-later task "stop" nil #'ignore))
          (buffer (with-current-buffer buffer (gemini--send "interrupt")))
          (t (user-error "Gemini is not running")))))

(defun gemini--active-p (summary)
  "Return non-nil if the task of SUMMARY is in a turn, in whatever program."
  (member (plist-get summary :state) '("queued" "working" "asking")))

(defun gemini--busy-elsewhere-p (task)
  "Return non-nil if another program than this Emacs is running a turn of TASK."
  (and (gemini--active-p (gemini--task-summary task)) (not (gemini--busy-p task))))

(defun gemini--after-review (pending)
  "Show that PENDING proposals are left, and send the agent the changed buffers."
  (setq gemini--status (plist-put gemini--status :pending pending))
  (when gemini--deciding (setq gemini--summarized-run nil))
  (gemini--send-buffers)
  (force-mode-line-update t))

;;;; Attachments

(defconst gemini--media-size (* 14 1024 1024)
  "The most bytes to attach.  In base64, they are just within the API's limit.")

(defvar-local gemini--attachments nil
  "What the next prompt takes along, each (TYPE . BYTES).")

(defun gemini--attach (name type bytes)
  "Have this conversation's next prompt take BYTES of TYPE, known as NAME."
  (when (> (apply #'+ (length bytes) (mapcar #'length (mapcar #'cdr gemini--attachments)))
           gemini--media-size)
    (user-error "%s is too large: a prompt can take %s" name
                (file-size-human-readable gemini--media-size)))
  (push (cons type bytes) gemini--attachments)
  (gemini--say 'info (format "The next prompt takes %s (%s)." name
                             (file-size-human-readable (length bytes)))))

(defun gemini--yank-media (type bytes)
  "Attach BYTES of TYPE, for `yank-media'."
  (gemini--attach "the yanked image" (symbol-name type)
                  (encode-coding-string bytes 'no-conversion)))

(defun gemini--take-attachments ()
  "Return the fields for a prompt's attachments, and forget them."
  (when gemini--attachments
    (prog1 (list :media (vconcat (mapcar (pcase-lambda (`(,type . ,bytes))
                                           (list :mimeType type :data (gemini--base64 bytes)))
                                         (reverse gemini--attachments))))
      (setq gemini--attachments nil))))

;;;; Output

(defconst gemini--hooks
  '(("status" . gemini--on-status) ("commands" . gemini--on-commands)
    ("plan" . gemini-show-plan) ("findings" . gemini-show-findings)
    ("button" . gemini--on-button) ("draft" . gemini--on-draft)
    ("terminal" . gemini--terminal-event))
  "The function for each hook whose payload is JSON.")

(defconst gemini--methods
  '(("command" . gemini--on-command) ("approve" . gemini--on-approval)
    ("findKey" . gemini--on-find-key) ("cancel" . gemini--on-cancel))
  "The function for each method that the agent can call.")

(defun gemini--handle-output (agent item)
  "Handle ITEM of the output of AGENT, in its conversation."
  (pcase item
    ((pred stringp) (gemini--above-input (gemini--write item)))
    (`("style" . ,style) (gemini--begin-block (intern-soft style)))
    (`("proposal-ready" . ,path) (gemini--on-proposal path))
    (`("emacs-command" . ,command) (gemini--show-command command))
    (`("rpc" . ,json) (gemini--receive agent json gemini--methods))
    (`(exit . ,how) (gemini--on-exit agent how))
    (`(,name . ,json) (when-let* ((handler (cdr (assoc name gemini--hooks))))
                        (funcall handler (gemini--parse json))))))

(defun gemini--insert-hook (name payload action &rest properties)
  "Show the hook NAME with PAYLOAD as a button for ACTION, with PROPERTIES."
  (gemini--above-input
    (gemini--append
     (concat (apply #'gemini--button
                    (format "[gemini-%s:%s]" name (truncate-string-to-width payload 500 nil nil t))
                    action properties)
             (propertize "\n" 'invisible (plist-get properties 'invisible))))))

(defun gemini--on-proposal (payload)
  "Show a button for the proposal whose path is PAYLOAD, once in a turn."
  (let ((path (if (string-prefix-p "\"" payload) (gemini--parse payload) payload))
        (root gemini--root)
        (task gemini--task))
    ;; The marks in the fringe need the service, but starting a remote one would block.
    (unless (file-remote-p root) (gemini--service root))
    (unless (member path gemini--proposed)
      (push path gemini--proposed)
      (gemini--insert-hook "proposal-ready" payload (lambda () (gemini--ediff-path task path))
                           'gemini-review-link t 'display
                           (concat "Review " (string-remove-prefix (file-local-name root) path))))))

(defun gemini--show-command (command)
  "Insert the agent's COMMAND, as a button to repeat it if it showed something."
  (let ((root gemini--root))
    (apply #'gemini--insert-hook "emacs-command" command
           (lambda () (message "%s" (cdr (gemini--dispatch command root))))
           (if (string-match-p "\\`(\\(open-file\\|highlight\\|show-places\\) " command)
               '(display "  Show it again")
             '(invisible gemini-markup)))))

(defun gemini--on-command (call agent id)
  "Run the command of CALL, and answer AGENT under its ID."
  (gemini--answer-command agent id (plist-get call :command) gemini--root
                          (+ (float-time) gemini-api-timeout)))

(defun gemini--on-status (status)
  "Note the agent's STATUS."
  ;; `:busy' is `soon' until the agent confirms a prompt, so an older idle status ends no turn.
  (let ((finished (and (eq (plist-get gemini--status :busy) t) (not (plist-get status :busy))))
        (is-first (not (plist-get gemini--status :model))))
    (setq gemini--status status)
    (setq gemini--resume-arguments
          (when-let* ((id (plist-get status :conversation))
                      (model (plist-get status :model)))
            (cons id (and (string-search "/" model) (list "--model" model)))))
    (when (gemini--named-p gemini--task) (gemini--keep-arguments status))
    (gemini--note-busy (plist-get status :busy))
    (force-mode-line-update t)
    (when (plist-get status :isAsking)
      (gemini--notify (format "Gemini has a question in %s: %s" (buffer-name)
                              (gemini--key-hint 'gemini-answer "answers it"))))
    ;; A buffer that opens without a prompt, empty or with a history, says what is left to review.
    (when (and is-first (not gemini--prompted) (> (plist-get status :pending) 0)
               (or gemini--proposed (= gemini--end (point-min))))
      (setq gemini--proposed nil)
      (gemini--summarize))
    (when (and finished gemini--prompted)
      (when gemini--proposed (gemini--summarize))
      (when (plist-get status :keyHost) (gemini--offer-setup))
      (if (eq gemini--prompted 'setting)
          (unless (get-buffer-window nil 'visible)
            (message "%s" (string-trim (buffer-substring-no-properties (gemini--output-start)
                                                                       gemini--end))))
        (gemini--notify (format "Gemini has finished in %s%s" (buffer-name)
                                (if gemini--proposed
                                    (format ", with %d to review" (plist-get status :pending))
                                  ""))))
      (setq gemini--proposed nil gemini--prompted nil))
    (when finished (gemini--refresh-views gemini--root))))

(defun gemini--keep-arguments (status)
  "Keep the model and mode in STATUS, of a named task's agent, for the next one.
End this agent soon if it is idle."
  (when-let* ((mode (plist-get status :mode)))
    (setq gemini--restart-arguments
          (list "--model" (plist-get status :model) "--approval-mode" mode)))
  (unless (or (plist-get status :busy) (plist-get status :jobs))
    (gemini--later gemini--idle-seconds #'gemini--dismiss-if-idle (current-buffer) status)))

(defun gemini--offer-setup ()
  "Show what can be done about a missing key."
  (gemini--above-input
    (gemini--append
     (concat (mapconcat (pcase-lambda (`(,label . ,command))
                          (format "%s (%s)" (gemini--button label command)
                                  (substitute-command-keys (format "\\[%s]" command))))
                        '(("Enter a key" . gemini-set-key) ("Choose a model" . gemini-set-model)
                          ("See the demo" . gemini-demo))
                        "   ")
             "\n"))))

(defun gemini--on-button (button)
  "Show BUTTON, which has a :label, and a :prompt that it sends."
  (let* ((task gemini--task)
         (send (lambda ()
                 (with-current-buffer (gemini--running-conversation task)
                   (gemini--send-prompt (plist-get button :prompt) nil)))))
    (gemini--above-input
      (gemini--append (gemini--button (format "[%s]" (plist-get button :label)) send))
      (gemini--append "\n"))))

(defun gemini--on-draft (draft)
  "Put the text of DRAFT at the prompt, before whatever is typed there."
  (let ((text (concat (plist-get draft :text) (and (< gemini--input-start (point-max)) "\n")))
        (start (marker-position gemini--input-start)))
    (save-excursion (goto-char start) (insert-before-markers text))
    (set-marker gemini--input-start start)
    (when-let* ((process (get-buffer-process (current-buffer))))
      (set-marker (process-mark process) start))))

(defun gemini--on-exit (agent how)
  "Say HOW the AGENT has ended, unless another has been started since.
HOW is nil if it was ended only to be started again."
  (gemini--fail-requests agent)
  (when (and (eq agent (gemini--agent)) (not (gemini--agent-dismissed agent)))
    (gemini--terminal-event nil)
    (gemini--show-approval nil)
    (gemini--note-busy nil)
    (setq gemini--status (list :pending (plist-get gemini--status :pending)))
    (when (zerop (process-exit-status (gemini--agent-process agent)))
      (setq gemini--resume-arguments nil))
    (gemini--say 'warning (if how (format "The agent has ended (%s).  RET starts it again." how)
                            "Restarted."))
    (when (and how (gemini--named-p gemini--task))
      (gemini--notify (format "The agent has ended in %s" (buffer-name))))))

;;;; The header line and the mode line

(defun gemini--note-busy (busy)
  "Start the clock of a turn if BUSY is non-nil, and else stop it."
  (let ((running (and gemini--turn-times (not (cdr gemini--turn-times)))))
    (cond ((and busy (not running))
           (setq gemini--turn-times (list (float-time)))
           (gemini--tick (current-buffer) gemini--turn-times))
          ((and running (not busy)) (setcdr gemini--turn-times (float-time))))))

(defun gemini--tick (buffer times)
  "Redraw the header line of BUFFER each second, until the turn of TIMES ends."
  (when (and (buffer-live-p buffer) (not (cdr times)))
    (with-current-buffer buffer (force-mode-line-update))
    (gemini--later 1 #'gemini--tick buffer times)))

(defun gemini--header-button (text command)
  "Return TEXT for the header line, as a button for COMMAND."
  (let ((map (make-sparse-keymap)))
    (define-key map [header-line mouse-1]
      (lambda (event)
        (interactive "e")
        (with-selected-window (posn-window (event-start event)) (call-interactively command))))
    (propertize (string-replace "%" "%%" text) 'keymap map 'mouse-face 'header-line-highlight
                'help-echo (format "mouse-1 or \\[%s]: switch" command))))

(defun gemini--header-line ()
  "Return the model, the mode, the turn's time, the context in use and the cost."
  (let ((model (plist-get gemini--status :model))
        (thinking (plist-get gemini--status :thinking))
        (mode (plist-get gemini--status :mode)))
    (string-join
     (delq nil (list (and model (gemini--header-button model 'gemini-set-model))
                     (and thinking (gemini--header-button (concat "thinking " thinking)
                                                          'gemini-set-thinking))
                     (and mode (gemini--header-button mode 'gemini-set-mode))
                     (and gemini--turn-times
                          (format-seconds "%m:%.2s" (- (or (cdr gemini--turn-times) (float-time))
                                                       (car gemini--turn-times))))
                     (format "context %d%%%%" (or (plist-get gemini--status :context) 0))
                     (when-let* ((cost (plist-get gemini--status :cost))) (format "$%.2f" cost))))
     "   ")))

(defun gemini--describe-status ()
  "Return the state of this buffer's agent, for the mode line."
  (let ((pending (or (plist-get gemini--status :pending) 0))
        (context (or (plist-get gemini--status :context) 0)))
    (concat (cond ((or gemini--approval (plist-get gemini--status :isAsking)
                       (gemini--password-prompt))
                   (propertize " waiting for you" 'face 'warning))
                  ((plist-get gemini--status :busy) " working")
                  ((not (or (get-buffer-process (current-buffer)) (gemini--named-p gemini--task)))
                   " off"))
            (and (> pending 0) (propertize (format " %d to review" pending) 'face 'success))
            (and (> context 0) (format " %d%%%%" context)))))

(provide 'gemini-shell)
;;; gemini-shell.el ends here
