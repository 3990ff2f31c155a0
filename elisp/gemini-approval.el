;;; gemini-approval.el --- When the agent or its command waits for you  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; A request for approval waits in the conversation and the mode line, and never
;; takes the minibuffer.  While it waits, one key at the empty prompt answers it.
;;
;; With tools.shell.enableInteractiveShell a command has a terminal.  While it
;; runs, the conversation's input goes to it, a password is read without being
;; shown, and a full-screen program gets a `term-mode' buffer.

;;; Code:

(require 'gemini-transcript)

(declare-function term-char-mode "term")
(declare-function term-emulate-terminal "term")
(declare-function term-mode "term")
(declare-function term-reset-size "term")

(defcustom gemini-notify-functions nil
  "Functions to call when a turn ends, or waits for you, out of sight.
Each gets the conversation's buffer and the text of the message."
  :type 'hook
  :group 'gemini)

(defun gemini--notify (text)
  "Tell the user TEXT, unless they can see this conversation."
  (let ((window (get-buffer-window nil 'visible)))
    (unless (and window (frame-focus-state (window-frame window)))
      (run-hook-with-args 'gemini-notify-functions (current-buffer) text))
    ;; A review in place, which has a transient map, needs the echo area for its keys.
    (unless (or window (active-minibuffer-window) overriding-terminal-local-map)
      (message "%s" text))))

;;;; Approvals

(defconst gemini--approval-delay 0.4
  "How many seconds of quiet make a key an answer, rather than typing.")

(defconst gemini--approval-choices
  '((?y "once" gemini-approve-once) (?+ "always" gemini-approve-always :always)
    (?* "always this server" gemini-approve-server :server)
    (?n "no" gemini-refuse) (?r "no, with a reason" gemini-refuse-with-reason))
  "Each answer's key, label and command, and what a request needs to offer it.")

(defconst gemini--fallback-choices
  '((?y "yes" gemini-approve-once) (?+ "always" gemini-approve-always :always)
    (?n "no" gemini-refuse))
  "Like `gemini--approval-choices', for an offer to go on with another model.")

(defvar-local gemini--approval nil
  "The request that is waiting for an answer, as a plist.
Beside the agent's fields, it has the :id of its call, the :time that it
came, and its :start and :end in the transcript.")

(defun gemini--possible-choices ()
  "Return the possible answers to the waiting request."
  (seq-filter (pcase-lambda (`(,_ ,_ ,_ ,needs))
                (and gemini--approval (or (not needs) (plist-get gemini--approval needs))))
              (if (plist-get gemini--approval :isOffer)
                  gemini--fallback-choices
                gemini--approval-choices)))

(defvar gemini--approval-maps
  (let ((map (make-sparse-keymap)))
    (dolist (choice gemini--approval-choices)
      (define-key map (vector (car choice))
        `(menu-item "" gemini--answer-or-insert
                    :filter ,(lambda (command)
                               (and (assq (car choice) (gemini--possible-choices))
                                    (or (< (point) gemini--input-start)
                                        (= gemini--input-start (point-max)))
                                    (> (float-time) (+ (plist-get gemini--approval :time)
                                                       gemini--approval-delay))
                                    command)))))
    `((gemini--approval . ,map)))
  "The answers, for when one is awaited and nothing is typed.
As an element of `emulation-mode-map-alists', they outrank Evil's keys.")

(defun gemini--waiting-conversation ()
  "Return a conversation that waits for an answer, this task's if it does."
  (seq-find #'gemini--waiting-p
            `(,(gemini--task-conversation (gemini--task))
              ,@(gemini--conversations (gemini--root)) ,@(gemini--conversations))))

(defun gemini--waiting-p (conversation)
  "Return non-nil if CONVERSATION is one that waits for an answer."
  (and conversation (or (buffer-local-value 'gemini--approval conversation)
                        (plist-get (buffer-local-value 'gemini--status conversation) :isAsking))))

;;;###autoload
(defun gemini-answer ()
  "Answer what a conversation waits for, from any buffer."
  (interactive)
  (with-current-buffer (or (gemini--waiting-conversation)
                           (user-error "Nothing is waiting for an answer"))
    (if gemini--approval (gemini--read-approval) (gemini--read-answer))))

(defun gemini--read-answer ()
  "Read the answer to this conversation's question: a choice, or any other text."
  (let* ((offer (plist-get gemini--status :offer))
         (prompt (concat (gemini--label gemini--task "%s: ")
                         (gemini--one-line (or (plist-get offer :question) "Answer:")) " "))
         (table (gemini--choice-table (plist-get offer :choices)))
         (answer (save-window-excursion
                   ;; The conversation explains each choice.
                   (display-buffer (current-buffer))
                   (cond ((not (plist-get offer :choices)) (read-string prompt))
                         ((plist-get offer :isMultiple)
                          (string-join (completing-read-multiple prompt table) ", "))
                         (t (let ((minibuffer-local-completion-map
                                   (make-composed-keymap '(keymap (?\s) (??))
                                                         minibuffer-local-completion-map)))
                              (completing-read prompt table)))))))
    (unless (and (plist-get gemini--status :isAsking)
                 (equal offer (plist-get gemini--status :offer)))
      (user-error "That question has ended"))
    (gemini--say 'input (concat "> " answer))
    (gemini--send "prompt" :text answer)))

(defun gemini--read-approval ()
  "Read the answer to this conversation's request for approval."
  (let* ((request gemini--approval)
         (detail (plist-get request :detail))
         (choices (gemini--possible-choices))
         (key (save-window-excursion
                ;; The echo area would cut a long command, and the user must see all of it.
                (when (or (> (length detail) 200) (string-search "\n" detail))
                  (display-buffer (current-buffer))
                  (setq detail (format "(see %s)" (buffer-name))))
                (car (read-multiple-choice
                      (concat (gemini--label gemini--task "%s: ") (plist-get request :question)
                              "\n" detail "\n")
                      (mapcar (pcase-lambda (`(,key ,label))
                                (list key (string-replace "," "" label)))
                              choices))))))
    (unless (eq request gemini--approval) (user-error "That request has ended"))
    (call-interactively (nth 2 (assq key choices)))))

(defun gemini--answer-or-insert ()
  "Answer with the key that was pressed, unless it is the start of a message."
  (interactive)
  (if (sit-for gemini--approval-delay)
      (call-interactively (nth 2 (assq last-command-event gemini--approval-choices)))
    (self-insert-command 1)))

(defun gemini--show-approval (request &optional answer)
  "Show REQUEST, or if it is nil, that none is waiting any more.
The one before it shrinks to a line, with the ANSWER that it got."
  (when gemini--approval
    (when (eql (plist-get gemini--approval :end) (marker-position gemini--end))
      (gemini--delete-transcript (plist-get gemini--approval :start)))
    (gemini--say 'info (format "  %s" (or answer "Not answered."))))
  (setq gemini--approval nil)
  (kill-local-variable 'emulation-mode-map-alists)
  (when request
    (setq-local emulation-mode-map-alists (cons 'gemini--approval-maps emulation-mode-map-alists))
    (gemini--begin-block gemini--style)
    (let ((start (marker-position gemini--end)))
      (gemini--say 'warning (plist-get request :question))
      (unless (plist-get request :isOffer)
        (gemini--say 'plain (gemini--break-long-lines (plist-get request :detail))))
      (when-let* ((always (plist-get request :always)))
        (gemini--say 'info (concat (if (plist-get request :isOffer)
                                       "Always would "
                                     "Always would allow, in this project: ")
                                   always)))
      (setq gemini--approval
            `(:time ,(float-time) :start ,start :end ,(marker-position gemini--end) ,@request))))
  (gemini--set-prompt
   (concat (mapconcat (pcase-lambda (`(,key ,label ,command))
                        (concat (gemini--button (format "[%c] %s" key label) command) " "))
                      (gemini--possible-choices) " ")
           "> ")))

(defun gemini--answer-approval (choice &optional reason)
  "Answer the waiting request with CHOICE, and REASON if it is a refusal."
  (unless gemini--approval (user-error "Nothing is waiting for approval"))
  (let ((answer (pcase choice
                  ((guard (plist-get gemini--approval :isOffer))
                   (concat (plist-get gemini--approval :question)
                           (if (equal choice "no") " No." " Yes.")))
                  ("once" "Allowed once.")
                  ("no" (if reason (concat "Refused: " reason) "Refused."))
                  (_ (format "Always allowed: %s"
                             (plist-get gemini--approval
                                        (intern (concat ":" choice))))))))
    (gemini--respond (gemini--agent) (plist-get gemini--approval :id)
                     (gemini--fields :choice choice :echo (concat "  " answer) :reason reason))
    (gemini--show-approval nil answer)))

(defun gemini-approve-once ()
  "Allow the waiting request, this once."
  (interactive)
  (gemini--answer-approval "once"))

(defun gemini-approve-always ()
  "Allow the waiting request, and its like in this project."
  (interactive)
  (gemini--answer-approval "always"))

(defun gemini-approve-server ()
  "Allow the waiting request, and all tools of its server in this project."
  (interactive)
  (gemini--answer-approval "server"))

(defun gemini-refuse ()
  "Refuse the waiting request."
  (interactive)
  (gemini--answer-approval "no"))

(defun gemini-refuse-with-reason (reason)
  "Refuse the waiting request, and tell the model REASON."
  (interactive "sReason for the model: ")
  (gemini--answer-approval "no" reason))

(defun gemini--on-approval (request _agent id)
  "Show the agent's REQUEST for an approval, whose call has this ID."
  (gemini--show-approval `(:id ,id ,@request))
  (let ((text (concat "Gemini is waiting for your approval" (gemini--label gemini--task " in %s")
                      (substitute-command-keys ": \\[gemini-answer]"))))
    (gemini--notify text)
    ;; The one-key answers work only in the conversation's own window.
    (when (and (get-buffer-window) (not (eq (window-buffer) (current-buffer)))
               (not (active-minibuffer-window)))
      (message "%s" text))))

(defun gemini--on-cancel (call)
  "Stop showing the approval that CALL asked for, since its turn has ended."
  (when (eql (plist-get call :id) (plist-get gemini--approval :id)) (gemini--show-approval nil)))

;;;; Commands with a terminal

(defvar-local gemini--terminal nil
  "Non-nil while a command has a terminal: its buffer if it has one, else t.")

(defvar-local gemini--hidden-input nil
  "Non-nil while the running command hides what is typed to it.")

(defun gemini--terminal-event (event)
  "Follow EVENT, in which a terminal has opened, closed or drawn."
  (if-let* ((data (plist-get event :data)))
      (progn
        (when (eq gemini--terminal t) (setq gemini--terminal (gemini--make-terminal)))
        (when (buffer-live-p gemini--terminal)
          (term-emulate-terminal (get-buffer-process gemini--terminal)
                                 (encode-coding-string data locale-coding-system))))
    (when (buffer-live-p gemini--terminal)
      (quit-windows-on gemini--terminal t)
      (kill-buffer gemini--terminal))
    (setq gemini--terminal (plist-get event :open))
    (setq gemini--hidden-input (plist-get event :secret))
    (gemini--set-prompt (cond (gemini--hidden-input "hidden input> ")
                              (gemini--terminal "input (M-RET sends to Gemini)> ")
                              (t "> ")))))

(defun gemini--make-terminal ()
  "Return a `term-mode' buffer for the running command."
  (require 'term)
  (let* ((conversation (current-buffer))
         (buffer (generate-new-buffer "*gemini terminal*"))
         (send (lambda (&rest message)
                 (when (buffer-live-p conversation)
                   (with-current-buffer conversation (apply #'gemini--send message)))))
         (resize (lambda (process windows)
                   (when-let* ((size (window-adjust-process-window-size-smallest process windows)))
                     (with-current-buffer buffer (term-reset-size (cdr size) (car size)))
                     (funcall send "resize" :columns (car size) :rows (cdr size))
                     nil)))
         (window (display-buffer buffer)))
    ;; A user who is working elsewhere must not find their keys going to the command.
    (when (and window (eq conversation (window-buffer))) (select-window window))
    (with-current-buffer buffer
      (setq default-directory "/")
      (term-mode)
      ;; `term-mode' needs a process to type to.  `cat' echoes the keys to this filter.
      (let ((keys (make-process :name "gemini keys" :buffer buffer :command '("cat")
                                :connection-type 'pipe :coding 'utf-8-unix :noquery t
                                :sentinel #'ignore
                                :filter (lambda (_ data) (funcall send "input" :data data)))))
        (process-put keys 'adjust-window-size-function resize)
        (set-marker (process-mark keys) (point))
        (term-char-mode)
        (when window (funcall resize keys (list window)))))
    (set-buffer conversation)
    buffer))

(defun gemini--password-prompt ()
  "Return the line in which the running command asks for a password, if it does."
  (when gemini--terminal
    (let ((case-fold-search t)
          (line (save-excursion (goto-char gemini--end)
                                (buffer-substring-no-properties (gemini--line-start) (point)))))
      (cond ((string-match-p comint-password-prompt-regexp line) line)
            (gemini--hidden-input "Hidden input: ")))))

(defun gemini--guard-password ()
  "Turn typing at a password prompt into `gemini-send-password'."
  (when (and (or (memq this-command '(self-insert-command yank gemini-send-input))
                 (get this-command 'delete-selection))
             (gemini--password-prompt))
    (unless (eq this-command 'gemini-send-input)
      (setq unread-command-events (append (this-single-command-keys) unread-command-events)))
    (setq this-command #'gemini-send-password)))

(defun gemini-send-password ()
  "Read a line without showing it, and send it to the running command."
  (interactive)
  (let ((password (read-passwd (or (gemini--password-prompt) "Password: "))))
    ;; The command may have ended meanwhile, and nothing else must get the password.
    (when gemini--terminal (gemini--send "input" :data (concat password "\n")))
    (clear-string password)))

(provide 'gemini-approval)
;;; gemini-approval.el ends here
