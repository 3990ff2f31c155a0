;;; gemini-hooks.el --- Act on what the agent prints  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; Text goes to the transcript, and `gemini--hooks' says what is done with each
;; hook line; see docs/protocol.md.  All of it runs in a timer, in the
;; conversation's buffer.

;;; Code:

(require 'gemini-approval)
(require 'gemini-complete)
(require 'gemini-dispatch)
(require 'gemini-ediff)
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
  ;; While `:busy' is `soon', the agent may say that it is idle because it has not read its prompt.
  (let ((finished (and (eq (plist-get gemini--status :busy) t) (not (plist-get status :busy)))))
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

(provide 'gemini-hooks)
;;; gemini-hooks.el ends here
