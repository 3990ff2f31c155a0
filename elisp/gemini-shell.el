;;; gemini-shell.el --- The *gemini* buffer  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; A comint buffer for each project.  `gemini--hooks' says what is done with
;; everything that the agent prints.

;;; Code:

(require 'gemini-approval)
(require 'gemini-dispatch)
(require 'gemini-ediff)
(require 'gemini-terminal)
(require 'gemini-view)

(defconst gemini--hooks
  '(("style" . gemini--on-style)
    ("proposal-ready" . gemini--on-proposal)
    ("emacs-command" . gemini--on-command)
    ("exit" . gemini--on-exit)
    ("status" gemini--on-status json)
    ("commands" gemini--on-commands json)
    ("approval" gemini--show-approval json)
    ("terminal" gemini--terminal-event json))
  "The function for each hook, and whether its payload is JSON.")

(defvar-local gemini--status nil
  "What the agent last said of itself.")

(defvar-local gemini--slash-commands nil
  "The agent's commands, as (NAME . DESCRIPTION).")

(defvar-local gemini--commands-run 0
  "How many commands the running agent has asked of Emacs.")

(defvar-local gemini--resumable nil
  "The conversation to go on with if the agent has to be started again.")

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
    (gemini--bind-approval-keys map)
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
              completion-at-point-functions '(gemini-completion-at-point)
              scroll-conservatively 101
              bidi-paragraph-direction 'left-to-right
              word-wrap t
              fringe-indicator-alist (cons '(continuation nil nil) fringe-indicator-alist)
              truncate-partial-width-windows nil
              mode-line-process '(:eval (gemini--describe-status)))
  (add-hook 'pre-command-hook #'gemini--guard-password nil t)
  (add-hook 'kill-buffer-hook #'gemini--forget-conversation nil t)
  (gemini--start-transcript))

;;;; Starting

(defun gemini--running-conversation ()
  "Return the current project's conversation buffer, with its agent running."
  (let ((root (gemini--root))
        (asking (current-buffer)))
    (with-current-buffer (or (gemini--conversation root) (gemini--make-conversation root))
      (unless (get-buffer-process (current-buffer))
        ;; Packages such as envrc give each buffer an environment of its own.
        (dolist (variable '(process-environment exec-path))
          (when (local-variable-p variable asking)
            (set (make-local-variable variable) (buffer-local-value variable asking))))
        (setq gemini--commands-run 0)
        (let ((process (gemini--start-process
                        (and gemini--resumable (list "--resume" gemini--resumable))
                        (gemini--describe-commands) #'gemini--read)))
          (set-marker (process-mark process) gemini--input-start))
        ;; The agent names it again, unless resuming is what fails.
        (setq gemini--resumable nil))
      (current-buffer))))

(defun gemini--make-conversation (root)
  "Return a new conversation buffer for ROOT."
  (with-current-buffer
      (generate-new-buffer
       (if (get-buffer "*gemini*")
           (format "*gemini*<%s>" (file-name-nondirectory (directory-file-name root)))
         "*gemini*"))
    (setq default-directory root)
    (gemini-shell-mode)
    (setq gemini--root root)
    (push (current-buffer) gemini--conversations)
    (add-hook 'gemini-proposals-changed-functions #'gemini--after-review)
    (current-buffer)))

(defun gemini--forget-conversation ()
  "End the conversation of the buffer that is being killed."
  (setq gemini--conversations (delq (current-buffer) gemini--conversations))
  (gemini--terminal-event nil))

;;;; Input

(defun gemini--send-buffers ()
  "Bring the agent up to date with the project's buffers."
  (gemini--send "buffers" :buffers (gemini--describe-buffers gemini--root)))

(defun gemini--send-prompt (text label &rest fields)
  "Send the prompt TEXT with FIELDS, and show it after LABEL."
  (gemini--unhighlight)
  (gemini--say 'input (concat (and (> gemini--end (point-min)) "\n") "> " label
                              (gemini--break-long-lines text)
                              (and (plist-get gemini--status :busy) "  (queued)")))
  (gemini--send-buffers)
  (apply #'gemini--send "prompt" :text text fields)
  ;; Have the service ready for the review.  A remote one is slow to start, but its views need it.
  (when (or (not (file-remote-p gemini--root)) (gemini--views gemini--root))
    (gemini--service gemini--root))
  (setq gemini--status `(:busy t ,@gemini--status)))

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
         (apply #'gemini--send-prompt input nil (gemini--present :confirmed gemini--confirmed)))))

;;;###autoload
(defun gemini-interrupt ()
  "End the turn that the project's agent is in.  The agent stays."
  (interactive)
  (with-current-buffer (or (gemini--conversation (gemini--root))
                           (user-error "Gemini is not running"))
    (gemini--send "interrupt")))

(defun gemini-completion-at-point ()
  "Complete a /command at the start of the input, or an @path anywhere in it."
  (when (>= (point) gemini--input-start)
    (let ((start (save-excursion
                   (while (progn (skip-chars-backward "^ \t\n" gemini--input-start)
                                 (looking-back "\\\\ " gemini--input-start))
                     (backward-char))
                   (point)))
          (commands gemini--slash-commands)
          (root gemini--root))
      (cond ((= start (point)) nil)
            ((and (= start gemini--input-start) (eq (char-after start) ?/))
             (list (1+ start) (point) commands
                   :annotation-function (lambda (name) (concat "  " (cdr (assoc name commands))))))
            ((eq (char-after start) ?@)
             (list (1+ start) (point)
                   (completion-table-with-quoting
                    (lambda (string predicate action)
                      (let ((default-directory root))
                        (completion-file-name-table string predicate action)))
                    comint-unquote-function comint-requote-function)))))))

;;;; Output

(defun gemini--read (items)
  "Handle ITEMS of the agent's output, each text or a hook."
  (dolist (item items)
    (if (stringp item)
        (gemini--above-input (gemini--write item))
      (pcase (cdr (assoc (car item) gemini--hooks))
        ('nil nil)
        (`(,handler json) (funcall handler (gemini--parse (cdr item))))
        (handler (funcall handler (cdr item)))))))

(defun gemini--on-style (style)
  "Show the text that follows in STYLE."
  (gemini--begin-block (intern-soft style)))

(defun gemini--insert-hook (name payload action &rest properties)
  "Show the hook NAME with PAYLOAD as a button for ACTION, with PROPERTIES."
  (gemini--above-input
    (gemini--append
     (concat (apply #'make-text-button
                    (format "[gemini-%s:%s]" name (truncate-string-to-width payload 500 nil nil t))
                    nil 'action (lambda (_) (funcall action)) 'follow-link t properties)
             "\n"))))

(defun gemini--on-proposal (payload)
  "Show a button for the proposal whose path is PAYLOAD."
  (let ((path (if (string-prefix-p "\"" payload) (gemini--parse payload) payload))
        (root gemini--root))
    ;; The service may have ended in a long turn.  A remote one would have to be waited for.
    (unless (file-remote-p root) (gemini--service root))
    (gemini--insert-hook "proposal-ready" payload (lambda () (gemini--ediff-path root path))
                         'display
                         (concat "Review " (string-remove-prefix (file-local-name root) path)))))

(defun gemini--on-command (command)
  "Run the agent's COMMAND, and send the answer."
  (let ((root gemini--root))
    (gemini--insert-hook "emacs-command" command
                         (lambda () (message "%s" (cdr (gemini--dispatch command root))))
                         'display "Do this again"))
  (gemini--answer-command (get-buffer-process (current-buffer)) command
                          (cl-incf gemini--commands-run)))

(defun gemini--answer-command (process command number)
  "Answer COMMAND, which has this NUMBER, if the agent's PROCESS still runs."
  (when (process-live-p process)
    (with-current-buffer (process-buffer process)
      (pcase (gemini--dispatch command gemini--root)
        (`(later . ,_)
         (run-with-idle-timer 0.3 nil #'gemini--answer-command process command number))
        (`(,ok . ,text)
         (gemini--send "answer" :number number :ok (or ok :false) :text text))))))

(defun gemini--on-status (status)
  "Note the agent's STATUS."
  (let ((finished (and (plist-get gemini--status :busy) (not (plist-get status :busy)))))
    (setq gemini--status status)
    (setq gemini--resumable (plist-get status :conversation))
    (force-mode-line-update t)
    (when finished (gemini--refresh-views gemini--root))))

(defun gemini--on-commands (commands)
  "Note the agent's slash COMMANDS."
  (setq gemini--slash-commands
        (mapcar (lambda (one) (cons (plist-get one :name) (plist-get one :description))) commands)))

(defun gemini--on-exit (how)
  "Say HOW the agent has ended, unless another has been started since."
  (unless (get-buffer-process (current-buffer))
    (gemini--terminal-event nil)
    (gemini--show-approval nil)
    (setq gemini--status (list :pending (plist-get gemini--status :pending)))
    (when (equal how "finished") (setq gemini--resumable nil))
    (gemini--say 'warning (format "The agent has ended (%s).  RET starts it again." how))))

(defun gemini--after-review (root pending)
  "Tell the conversation of ROOT what a review has left, PENDING proposals."
  (when-let* ((buffer (gemini--conversation root)))
    (with-current-buffer buffer
      (setq gemini--status `(:pending ,pending ,@gemini--status))
      (gemini--send-buffers)
      (force-mode-line-update t))))

(defun gemini--describe-status ()
  "Return the state of this buffer's agent, for the mode line."
  (let ((pending (or (plist-get gemini--status :pending) 0))
        (context (or (plist-get gemini--status :context) 0)))
    (concat (cond ((or gemini--approval (gemini--password-prompt))
                   (propertize " waiting for you" 'face 'warning))
                  ((plist-get gemini--status :busy) " working")
                  ((not (get-buffer-process (current-buffer))) " off"))
            (and (> pending 0) (propertize (format " %d to review" pending) 'face 'success))
            (and (> context 0) (format " %d%%%%" context)))))

(provide 'gemini-shell)
;;; gemini-shell.el ends here
