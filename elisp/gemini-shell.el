;;; gemini-shell.el --- The *gemini* buffer  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; A comint buffer for each project.  `gemini--hooks' says what is done with
;; everything that the agent prints.

;;; Code:

(require 'gemini-approval)
(require 'gemini-attach)
(require 'gemini-build)
(require 'gemini-comint)
(require 'gemini-complete)
(require 'gemini-dispatch)
(require 'gemini-ediff)
(require 'gemini-models)
(require 'gemini-status)
(require 'gemini-summary)
(require 'gemini-view)

(defconst gemini--hooks
  '(("style" . gemini--on-style)
    ("proposal-ready" . gemini--on-proposal)
    ("emacs-command" . gemini--on-command)
    ("exit" . gemini--on-exit)
    ("status" gemini--on-status json)
    ("commands" gemini--on-commands json)
    ("approval" gemini--on-approval json)
    ("answer" gemini--on-answer json)
    ("key-wanted" gemini--on-key-wanted json)
    ("draft" gemini--on-draft json)
    ("terminal" gemini--terminal-event json))
  "The function for each hook, and whether its payload is JSON.")

(defvar-local gemini--proposed nil
  "The paths that the running turn has proposed for.")

(defvar-local gemini--prompted nil
  "Non-nil from a prompt until the agent has finished with it.")

(defvar-local gemini--commands-run 0
  "How many commands the running agent has asked of Emacs.")

(defvar-local gemini--resumable nil
  "The conversation to go on with if the agent has to be started again.
It is a list of its id, and of the arguments that keep it with another
vendor's model whatever `gemini-arguments' says.")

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
    (gemini--remap-comint map)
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
              header-line-format '(:eval (gemini--header-line))
              mode-line-process '(:eval (gemini--describe-status)))
  (add-hook 'pre-command-hook #'gemini--guard-password nil t)
  (add-hook 'kill-buffer-hook #'gemini--forget-conversation nil t)
  (when (fboundp 'yank-media-handler)
    (yank-media-handler "image/\\(png\\|jpeg\\|webp\\)" #'gemini--yank-media))
  (gemini--hear-eglot)
  (gemini--start-transcript))

;;;; Starting

(defun gemini--running-conversation ()
  "Return the current project's conversation buffer, with its agent running."
  (let ((root (gemini--root))
        (asking (current-buffer)))
    (with-current-buffer (or (gemini--conversation root) (gemini--make-conversation root))
      (unless (get-buffer-process (current-buffer))
        (gemini--offer-build)
        ;; Packages such as envrc give each buffer an environment of its own.
        (dolist (variable '(process-environment exec-path))
          (when (local-variable-p variable asking)
            (set (make-local-variable variable) (buffer-local-value variable asking))))
        (setq gemini--commands-run 0)
        (let ((process (gemini--start-process
                        (and gemini--resumable (cons "--resume" gemini--resumable))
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
                              (and (plist-get gemini--status :busy)
                                   (not (plist-get gemini--status :isAsking))
                                   "  (queued)")))
  (gemini--send-buffers)
  (gemini--offer-key)
  (apply #'gemini--send "prompt" :text text :echo (concat "\n> " label text)
         (append fields (and (not (string-match-p "\\`[/!]" text)) (gemini--take-attachments))))
  ;; Views need the service, and a timer cannot start a remote one without waiting.
  (when (gemini--views gemini--root) (gemini--service gemini--root))
  (setq gemini--status `(:busy t ,@gemini--status) gemini--prompted t))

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

(defun gemini--ask-agent (conversation type fields callback)
  "Send a message of TYPE with FIELDS in CONVERSATION.  CALLBACK gets its answer."
  (with-current-buffer conversation
    (gemini--offer-key)
    (gemini--send-question type fields callback)))

(defun gemini--offer-key ()
  "Send the key again if the agent lacks one, since the user may have added it."
  (when (plist-get gemini--status :lacksKey)
    (auth-source-forget-all-cached)
    (when-let* ((key (gemini--api-key))) (gemini--send "key" :apiKey key))))

(defun gemini--offer-ways-in ()
  "Show what can be done about a missing key."
  (gemini--above-input
    (gemini--append
     (concat (mapconcat (pcase-lambda (`(,label . ,command))
                          (format "%s (%s)"
                                  (make-text-button (copy-sequence label) nil 'follow-link t
                                                    'action (lambda (_)
                                                              (call-interactively command)))
                                  (substitute-command-keys (format "\\[%s]" command))))
                        '(("Enter a key" . gemini-set-key) ("Choose a model" . gemini-set-model)
                          ("See the demo" . gemini-demo))
                        "   ")
             "\n"))))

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
  "Show a button for the proposal whose path is PAYLOAD, once in a turn."
  (let ((path (if (string-prefix-p "\"" payload) (gemini--parse payload) payload))
        (root gemini--root))
    ;; Have the service ready for the review.  A remote one would have to be waited for.
    (unless (file-remote-p root) (gemini--service root))
    (unless (member path gemini--proposed)
      (push path gemini--proposed)
      (gemini--insert-hook "proposal-ready" payload (lambda () (gemini--ediff-path root path))
                           'gemini-review-link t 'display
                           (concat "Review " (string-remove-prefix (file-local-name root) path))))))

(defun gemini--on-command (command)
  "Run the agent's COMMAND, and send the answer."
  (let ((root gemini--root))
    (gemini--insert-hook "emacs-command" command
                         (lambda () (message "%s" (cdr (gemini--dispatch command root))))
                         'display "[repeat]"))
  (gemini--answer-command (get-buffer-process (current-buffer)) command
                          (cl-incf gemini--commands-run) (+ (float-time) gemini-api-timeout)
                          (make-hash-table :test #'equal)))

(defun gemini--answer-command (process command number deadline replies)
  "Answer COMMAND, which has this NUMBER, if the agent's PROCESS is alive.
Until DEADLINE, it may ask to be run again, with the same REPLIES."
  (when (process-live-p process)
    (with-current-buffer (process-buffer process)
      (let ((gemini--may-wait (< (float-time) deadline))
            (gemini--replies replies))
        (pcase (gemini--dispatch command gemini--root)
          ((and `(later . ,_) (guard gemini--may-wait))
           (run-at-time 0.2 nil #'gemini--answer-command process command number deadline replies))
          (`(,ok . ,text)
           (gemini--send "answer" :number number :ok (or (eq ok t) :false) :text text)))))))

(defun gemini--on-status (status)
  "Note the agent's STATUS."
  (let ((finished (and (plist-get gemini--status :busy) (not (plist-get status :busy)))))
    (setq gemini--status status)
    (setq gemini--resumable (when-let* ((id (plist-get status :conversation))
                                        (model (plist-get status :model)))
                              (cons id (and (string-search "/" model) (list "--model" model)))))
    (gemini--note-busy (plist-get status :busy))
    (force-mode-line-update t)
    (when (plist-get status :isAsking)
      (gemini--notify (format "A server asks you something in %s" (buffer-name))))
    (when (and finished gemini--prompted)
      (when gemini--proposed (gemini--summarize gemini--proposed))
      (when (plist-get status :keyHost) (gemini--offer-ways-in))
      (gemini--notify (format "Gemini has finished in %s%s" (buffer-name)
                              (if gemini--proposed
                                  (format ", with %d to review" (plist-get status :pending))
                                "")))
      (setq gemini--proposed nil gemini--prompted nil))
    (when finished (gemini--refresh-views gemini--root))))

(defun gemini--on-approval (request)
  "Show the agent's REQUEST, or if it is nil, that none is waiting any more."
  (gemini--show-approval request)
  (when request
    (let ((text (substitute-command-keys "Gemini is waiting for your approval: \\[gemini-answer]")))
      (gemini--notify text)
      ;; In sight or not, its keys do nothing in another window.
      (when (and (get-buffer-window) (not (eq (window-buffer) (current-buffer)))
                 (not (active-minibuffer-window)))
        (message "%s" text)))))

(defun gemini--on-key-wanted (request)
  "Answer the agent's REQUEST for the key to a host."
  (let ((key nil))
    ;; The agent waits, so it is answered even if the user quits at a passphrase.
    (unwind-protect (setq key (with-local-quit
                                (with-demoted-errors "Gemini could not read auth-source: %S"
                                  (gemini--host-key (plist-get request :host) "apikey"))))
      (apply #'gemini--send "host-key" :number (plist-get request :number)
             (gemini--present :apiKey key)))))

(defun gemini--on-draft (draft)
  "Put the text of DRAFT at the prompt, before whatever is typed there."
  (let ((text (concat (plist-get draft :text) (and (< gemini--input-start (point-max)) "\n")))
        (start (marker-position gemini--input-start)))
    (save-excursion (goto-char start) (insert-before-markers text))
    (set-marker gemini--input-start start)
    (when-let* ((process (get-buffer-process (current-buffer))))
      (set-marker (process-mark process) start))))

(defun gemini--on-commands (commands)
  "Note the agent's slash COMMANDS."
  (setq gemini--slash-commands
        (mapcar (lambda (one) (cons (plist-get one :name) (plist-get one :description))) commands)))

(defun gemini--on-exit (how)
  "Say HOW the agent has ended, unless another has been started since."
  (unless (get-buffer-process (current-buffer))
    (gemini--terminal-event nil)
    (gemini--show-approval nil)
    (gemini--note-busy nil)
    (pcase-dolist (`(,number . ,_) gemini--questions) (gemini--on-answer (list :id number)))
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

(provide 'gemini-shell)
;;; gemini-shell.el ends here
