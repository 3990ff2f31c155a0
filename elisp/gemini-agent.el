;;; gemini-agent.el --- The agent's process, and its API keys  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; The agent prints text and hook lines, and reads a message a line; see
;; docs/protocol.md.  The filter only queues.  A timer takes from the queue for a
;; few milliseconds at a time, so that no reply can freeze Emacs.
;;
;; Gemini's key is sent when the agent starts.  The agent asks for any other when
;; it needs one, since looking may ask for a passphrase.  It may run on another
;; machine, so it gets only secrets whose login is "apikey".

;;; Code:

(require 'auth-source)
(require 'gemini-program)

(defcustom gemini-arguments nil
  "Further arguments for the agent, such as (\"--model\" \"pro\").
Its --help lists them.  After a change, use \\[gemini-restart]."
  :type '(repeat string)
  :risky t
  :group 'gemini)

(defcustom gemini-guest nil
  "Another vendor's agent to work in the preview, in place of our own.
It is \"claude\", \"codex\", \"gemini\", \"opencode\", \"qwen\", a name from
the settings, or a command that speaks the Agent Client Protocol.
It is read when the agent starts; `gemini-set-model' switches later."
  :type '(choice (const :tag "None" nil) string)
  :risky t
  :group 'gemini)

(defconst gemini--output-seconds 0.004
  "For how long output is handled before the user gets a turn.")

(defconst gemini--chunk-size 512
  "How many characters of output to handle between looks at the clock.")

(defconst gemini--hook-start "[gemini-"
  "How a hook begins.  The agent escapes any other text that does.")

(defvar-local gemini--status nil
  "What the agent last said of itself.")

(cl-defstruct (gemini--agent (:include gemini--connection (frame #'gemini--frame-for-agent))
                             (:copier nil))
  "A connection to an agent."
  (reader nil :documentation "The function that handles its output.")
  (queue nil :documentation "The chunks of output to handle, oldest first.")
  (timer nil :documentation "The timer that is to handle them, or is doing so.")
  (held nil :documentation "The start of a line that may turn out to be a hook line.")
  (mid-line nil :documentation "Non-nil after text that did not end its line.")
  (dismissed nil :documentation "Non-nil once it has been told to end, since it is idle."))

;;;; Starting and sending

(defun gemini--agent ()
  "Return the connection to the last agent of this conversation."
  (gemini--task-agent gemini--task))

(defun gemini--status-get (task key)
  "Return KEY of what the agent of TASK last said of itself, if it has one here."
  (when-let* ((buffer (gemini--task-conversation task)))
    (plist-get (buffer-local-value 'gemini--status buffer) key)))

(defun gemini--busy-p (task)
  "Return non-nil if TASK is in a turn of an agent of this Emacs."
  (gemini--status-get task :busy))

(defun gemini--start-agent (arguments commands reader)
  "Start this conversation's agent with ARGUMENTS, offering it COMMANDS.
READER is called in this buffer with the agent and each item of its
output: a string of text, (HOOK . PAYLOAD), and at last (exit . HOW)."
  (let ((key (gemini--api-key))
        (agent (make-gemini--agent :reader reader))
        (process-environment
         (append (unless (file-remote-p default-directory)
                   (list "TERM=eterm-color" (concat "TERMINFO=" data-directory)))
                 process-environment)))
    (setf (gemini--agent-process agent)
          (gemini--spawn `("--emacs" ,@gemini-arguments
                           ,@(and gemini-guest (list "--model" (concat "guest/" gemini-guest)))
                           ,@(gemini--task-arguments gemini--task) ,@arguments)
                         :name "gemini" :buffer (current-buffer) :coding 'utf-8-unix
                         :filter (lambda (_ output) (gemini--enqueue agent output))
                         :sentinel (lambda (_ how) (gemini--agent-ended agent how))))
    (setf (gemini--task-agent gemini--task) agent)
    (apply #'gemini--send "hello" :protocol gemini--protocol :commands commands :findsKeys t
           (gemini--fields :apiKey key :hasTranscript (> (count-lines (point-min) (point-max)) 2)))
    (gemini--agent-process agent)))

(defun gemini--frame-for-agent (json)
  "Return JSON as a line for the agent."
  (concat gemini--hook-start "rpc:" json "]\n"))

(defun gemini--send (method &rest params)
  "Notify this conversation's agent of METHOD with PARAMS, if it is running."
  (gemini--send-message (gemini--agent) :method method :params params))

;;;; Ending

(defconst gemini--idle-seconds 1
  "How long the agent of a named task stays when it has nothing to do.")

(defun gemini--dismiss-if-idle (buffer status)
  "End the agent of the conversation BUFFER, unless it has sent a newer STATUS."
  (when (and (buffer-live-p buffer) (eq status (buffer-local-value 'gemini--status buffer)))
    (let ((agent (with-current-buffer buffer (gemini--agent))))
      (cond ((gemini--agent-callbacks agent)
             (gemini--later gemini--idle-seconds #'gemini--dismiss-if-idle buffer status))
            ((gemini--live-p agent)
             (setf (gemini--agent-dismissed agent) t)
             (process-send-eof (gemini--agent-process agent)))))))

(defun gemini--await-dismissed ()
  "Wait for this conversation's agent to end, if it has been dismissed."
  (when-let* ((agent (gemini--agent))
              ((gemini--agent-dismissed agent)))
    (save-current-buffer
      (while (gemini--live-p agent) (accept-process-output (gemini--agent-process agent) 0.01)))))

;;;; Reading

(defun gemini--enqueue (agent output)
  "Queue OUTPUT of AGENT."
  (cl-callf nconc (gemini--agent-queue agent)
    (cl-loop for start from 0 below (length output) by gemini--chunk-size
             collect (substring output start (min (length output) (+ start gemini--chunk-size)))))
  (gemini--schedule agent))

(defun gemini--agent-ended (agent how)
  "Queue the news that AGENT has ended, and HOW."
  (unless (gemini--live-p agent)
    (cl-callf nconc (gemini--agent-queue agent) (list "\n" (cons 'exit (string-trim how))))
    (gemini--schedule agent)))

(defun gemini--schedule (agent)
  "See that the queue of AGENT is handled soon."
  (unless (gemini--agent-timer agent)
    (setf (gemini--agent-timer agent) (gemini--later 0.002 #'gemini--drain agent))))

(defun gemini--drain (agent)
  "Handle the queue of AGENT for a moment."
  (let* ((deadline (+ (float-time) gemini--output-seconds))
         (buffer (process-buffer (gemini--agent-process agent)))
         (has-work (lambda () (and (buffer-live-p buffer) (gemini--agent-queue agent)))))
    ;; Timers can run while the reader waits for something.  This one is cleared
    ;; last, so that no second one handles later output first.
    (unwind-protect
        (while (and (funcall has-work) (< (float-time) deadline))
          (let ((chunk (pop (gemini--agent-queue agent))))
            (with-current-buffer buffer
              (dolist (item (if (stringp chunk) (gemini--split-output agent chunk) (list chunk)))
                (funcall (gemini--agent-reader agent) agent item)))))
      (setf (gemini--agent-timer agent) nil)
      (when (funcall has-work) (gemini--schedule agent)))))

(defun gemini--split-output (agent output)
  "Return the text and the hook lines in OUTPUT of AGENT.
A line that may yet turn out to be a hook is held back."
  (let ((text (concat (gemini--agent-held agent) output))
        (start 0)
        (items nil))
    (setf (gemini--agent-held agent) nil)
    (while (< start (length text))
      (let* ((newline (string-search "\n" text start))
             (line (substring text start (and newline (1+ newline))))
             (fresh (not (gemini--agent-mid-line agent))))
        (cond ((and fresh (not newline)
                    (or (string-prefix-p gemini--hook-start line)
                        (string-prefix-p line gemini--hook-start)))
               (setf (gemini--agent-held agent) line))
              ((and fresh (string-suffix-p "]\n" line)
                    (string-match "\\`\\[gemini-\\([a-z-]+\\):" line))
               (push (cons (match-string 1 line) (substring line (match-end 0) -2)) items))
              (t (setf (gemini--agent-mid-line agent) (not newline))
                 (push (if (stringp (car items)) (concat (pop items) line) line) items)))
        (setq start (+ start (length line)))))
    (nreverse items)))

;;;; API keys

(defconst gemini--google-host "generativelanguage.googleapis.com"
  "The host that Gemini's key is kept under.")

(defun gemini--host-key (host &optional user)
  "Return the secret that auth-source has for HOST, and for USER if given."
  ;; An entry without a login would match any.
  (when-let* ((entry (car (apply #'auth-source-search :host host
                                 (if user
                                     (list :user user :require '(:user :secret))
                                   (list :require '(:secret))))))
              (secret (plist-get entry :secret)))
    (if (functionp secret) (funcall secret) secret)))

(defun gemini--api-key ()
  "Return the key in the environment or else auth-source, unless Vertex AI is used."
  (cond ((getenv "GOOGLE_GENAI_USE_VERTEXAI") nil)
        ((not (string-empty-p (or (getenv "GEMINI_API_KEY") ""))) (getenv "GEMINI_API_KEY"))
        ((gemini--host-key gemini--google-host))))

(defun gemini--save-key (host key)
  "Save KEY for HOST through auth-source, which asks before it writes."
  (auth-source-forget-all-cached)
  (when (gemini--host-key host "apikey")
    (user-error "There is a key for %s already; change it in %s" host (car auth-sources)))
  (let* ((entry (car (auth-source-search :host host :user "apikey" :port "https" :secret key
                                         :create t :max 1)))
         (save (plist-get entry :save-function)))
    (when (functionp save) (funcall save))
    (auth-source-forget-all-cached)
    (unless (gemini--host-key host "apikey") (user-error "The key was not saved"))))

(defun gemini--resend-key ()
  "Send the key again if the agent lacks one, since the user may have added it."
  (when (plist-get gemini--status :lacksKey)
    (auth-source-forget-all-cached)
    (when-let* ((key (gemini--api-key))) (gemini--send "key" :apiKey key))))

(defun gemini--on-find-key (request agent id)
  "Answer the call ID of AGENT, a REQUEST for the key to a host."
  (let ((key nil))
    ;; The agent waits, so it is answered even if the user quits at a passphrase.
    (unwind-protect (setq key (with-local-quit
                                (with-demoted-errors "Gemini could not read auth-source: %S"
                                  (gemini--host-key (plist-get request :host) "apikey"))))
      (gemini--respond agent id (gemini--fields :apiKey key)))))

(provide 'gemini-agent)
;;; gemini-agent.el ends here
