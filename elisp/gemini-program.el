;;; gemini-program.el --- Finding, starting and calling the program  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; The program runs on the project's host, so over TRAMP it is the remote one.
;; `package-vc-install' and its like bring only its source, which is built at
;; first use.
;;
;; The agent and the review service both speak JSON-RPC, each with a framing of
;; its own; see docs/protocol.md.  jsonrpc.el does not fit: it must answer a call
;; before its handler returns, and an approval waits for the user.

;;; Code:

(require 'auth-source)
(require 'gemini-project)

(declare-function compilation-start "compile")

(defconst gemini--protocol 2
  "The version of the protocol that this package speaks.")

(defconst gemini--folder
  (file-name-directory (file-truename (or load-file-name buffer-file-name "")))
  "The folder of this Lisp.")

(defconst gemini--checkout
  (and (file-exists-p (expand-file-name "../scripts/build.mjs" gemini--folder))
       (expand-file-name "../" gemini--folder))
  "The folder of the program's source, if that came with this Lisp.")

(defconst gemini--bundled-program
  (expand-file-name (if (file-exists-p (concat gemini--folder "dist")) "dist/cli.js"
                      "../dist/cli.js")
                    gemini--folder)
  "Where the program is, or will be, if it came with this Lisp.")

(defconst gemini--build-buffer "*gemini build*"
  "The name of the buffer in which the program is built.")

(defcustom gemini-program
  (if (or (file-exists-p gemini--bundled-program)
          (and gemini--checkout (not (executable-find "gemini-emacs"))))
      gemini--bundled-program
    "gemini-emacs")
  "The agent: the name of a command, or a file.
By default it is the program that came with this package.
On a remote host that has no such file, \"gemini-emacs\" is run."
  :type 'string
  :risky t
  :group 'gemini)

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

;;;; Finding

(defconst gemini--shell-seconds 5
  "How long a login shell gets to say what its PATH is.")

(defvar gemini--usual-folders
  '("/opt/homebrew/bin" "/usr/local/bin" "/opt/local/bin" "~/.volta/bin")
  "Where installers put Node, for when the login shell does not say.")

(defvar gemini--login-path 'unknown
  "The folders in the PATH of the user's login shell, once it has been asked.")

(defun gemini--ask-login-path ()
  "Return the folders in the PATH of the user's login shell, or nil."
  (with-temp-buffer
    ;; Version managers such as nvm are set up only in an interactive shell.
    (when-let* ((default-directory "/")
                (shell (executable-find (or (getenv "SHELL") shell-file-name)))
                (process (make-process :name "gemini login shell" :buffer (current-buffer)
                                       :command (list shell "-l" "-i" "-c" "echo; /usr/bin/env")
                                       :connection-type 'pipe :noquery t :sentinel #'ignore))
                (deadline (+ (float-time) gemini--shell-seconds)))
      (unwind-protect
          (progn (when (process-live-p process) (process-send-eof process))
                 (while (and (or (accept-process-output process 0.05 nil 0)
                                 (process-live-p process))
                             (< (float-time) deadline))))
        (delete-process process))
      (goto-char (point-max))
      (when (re-search-backward "^PATH=\\(.*\\)" nil t)
        (seq-filter #'file-name-absolute-p (split-string (match-string 1) path-separator))))))

(defun gemini--find-executable (name)
  "Return the local file of the command NAME, or nil.
An Emacs that is started from the Dock or a menu lacks the shell's PATH,
so what the variable `exec-path' lacks is looked for there too."
  (or (executable-find name)
      (progn (when (eq gemini--login-path 'unknown)
               (setq gemini--login-path (gemini--ask-login-path)))
             (let ((exec-path (append gemini--login-path gemini--usual-folders)))
               (executable-find name)))))

(defun gemini--program-command ()
  "Return the command to start the program in `default-directory'."
  (let ((program (gemini--option 'gemini-program default-directory)))
    (if-let* ((remote (file-remote-p default-directory)))
        (list (if (and (file-name-absolute-p program)
                       (not (file-exists-p (concat remote program))))
                  "gemini-emacs"
                program))
      (let ((file (if (file-name-directory program)
                      (expand-file-name program)
                    (gemini--find-executable program))))
        (cond ((gemini--build-process)
               (user-error "The program is being built; see %s" gemini--build-buffer))
              ((and gemini--checkout (equal file gemini--bundled-program)
                    (not (file-exists-p file)))
               (user-error "The program is not built yet; do M-x gemini-build"))
              ((not (and file (file-exists-p file)))
               (user-error "There is no %s; install it, or set `gemini-program'" program))
              ((not (string-suffix-p ".js" (file-truename file))) (list file))
              ((gemini--find-executable "node")
               (list (gemini--find-executable "node") (file-truename file)))
              (t (user-error "There is no node; install it, or add it to `exec-path'")))))))

(defun gemini--environment ()
  "Return `process-environment' for the program.
Its PATH gets Node's folder, and if the login shell had to be asked,
that shell's folders, so that commands find the user's other tools."
  (if-let* (((not (file-remote-p default-directory)))
            (node (gemini--find-executable "node"))
            (folder (directory-file-name (file-name-directory node))))
      (let* ((path (split-string (or (getenv "PATH") "") path-separator t))
             (more (and (listp gemini--login-path) (seq-difference gemini--login-path path)))
             (all `(,@(unless (member folder path) (list folder)) ,@path ,@(remove folder more))))
        (cons (concat "PATH=" (string-join all path-separator)) process-environment))
    process-environment))

;;;; Building

(defvar gemini--build-declined nil
  "Non-nil once the user has chosen to go on with an old build.")

(defun gemini--build-process ()
  "Return the process that is building the program, if one is."
  (get-buffer-process gemini--build-buffer))

(defun gemini--outdated-p ()
  "Return non-nil if the checkout's Lisp or source is newer than its program."
  (seq-some (lambda (folder)
              (seq-some (lambda (file) (file-newer-than-file-p file gemini--bundled-program))
                        (directory-files-recursively (expand-file-name folder gemini--checkout)
                                                     "\\`gemini[a-z-]*\\.el\\'\\|\\.ts\\'")))
            '("elisp" "server" "proposals" "base")))

;;;###autoload
(defun gemini-build ()
  "Build the program from the source that came with this package, and wait.
This needs Node and npm, and downloads the libraries that the program uses.
It is offered when the program is missing or older than its source."
  (interactive)
  (unless gemini--checkout (user-error "This package came with its program built"))
  (unless (and (gemini--find-executable "node") (gemini--find-executable "npm"))
    (user-error "Building needs node and npm; install Node 20 or later"))
  (let ((process (or (gemini--build-process) (gemini--start-build))))
    (condition-case nil
        (with-temp-message "Building the program..."
          (while (process-live-p process) (accept-process-output process 0.1) (redisplay)))
      (quit (user-error "The build goes on; when it has ended, give your command again")))
    (unless (eql (process-exit-status process) 0)
      (user-error "The build failed; see %s" gemini--build-buffer))
    (when-let* ((window (get-buffer-window gemini--build-buffer)))
      (save-current-buffer (quit-window nil window)))))

(defun gemini--start-build ()
  "Start the build in a compilation buffer, and return its process."
  (require 'compile)
  (let* ((default-directory gemini--checkout)
         (process-environment (cons "NO_COLOR=1" (gemini--environment))))
    (save-selected-window
      (get-buffer-process
       (compilation-start "node scripts/prepare.mjs" nil (lambda (_) gemini--build-buffer))))))

(defun gemini--offer-build ()
  "Offer to build the program, if it is the checkout's and is missing or old."
  (when (and gemini--checkout (equal gemini-program gemini--bundled-program)
             (not noninteractive) (not (file-remote-p default-directory)))
    (cond ((gemini--build-process) (gemini-build))
          ((not (file-exists-p gemini-program))
           (when (y-or-n-p "Gemini's program is not built yet.  Build it now? ") (gemini-build)))
          ((or gemini--build-declined (not (gemini--outdated-p))))
          ((y-or-n-p "Gemini has been updated.  Build its program again? ") (gemini-build))
          (t (setq gemini--build-declined t)))))

;;;; Starting

(defconst gemini--launcher
  '("sh" "-c" "stty raw -echo 2>/dev/null; printf ready; read line; exec \"$@\"" "sh")
  "What comes before the command of a remote program.
TRAMP types a command into a shell on a terminal, and returns at once.
That shell may read what is sent too soon, the terminal cuts long lines,
and the output of a program that fails quickly is lost.  So this makes
the terminal raw, says so, and waits for a line before it goes on.")

(defconst gemini--launch-seconds 30
  "How long to wait for the launcher, once TRAMP has logged in.")

(defun gemini--spawn (arguments &rest options)
  "Start the program in `default-directory' with ARGUMENTS, and return its process.
OPTIONS are for `make-process'.  It gets pipes, since a terminal
would cut long lines, and echo an API key."
  (let ((command (append (gemini--program-command) arguments))
        (options `(:connection-type pipe :noquery t :file-handler t ,@options))
        (process-environment (gemini--environment))
        (process-adaptive-read-buffering nil))
    (if (file-remote-p default-directory)
        (gemini--spawn-remotely command options)
      (apply #'make-process :command command options))))

(defun gemini--spawn-remotely (command options)
  "Start COMMAND through the launcher, with OPTIONS for `make-process'."
  (let* ((heard "")
         (ready (lambda () (string-suffix-p "ready" heard)))
         (process (apply #'make-process :command (append gemini--launcher command)
                         :filter (lambda (_ output) (setq heard (concat heard output)))
                         options)))
    (unwind-protect
        (while (not (funcall ready))
          (unless (accept-process-output process gemini--launch-seconds nil 0)
            (user-error "%s does not start the program: %s" (file-remote-p default-directory 'host)
                        (or (car (split-string heard "[\r\n]" t)) "no answer"))))
      (unless (funcall ready) (delete-process process)))
    (set-process-filter process (plist-get options :filter))
    (process-send-string process "\n")
    process))

(defun gemini--run-program (root &rest args)
  "Run the program in ROOT with ARGS, and return the JSON that it prints."
  (let* ((default-directory root)
         (command (append (gemini--program-command) args))
         (process-environment (gemini--environment))
         (coding-system-for-read 'utf-8-unix)
         (errors (make-nearby-temp-file "gemini")))
    (unwind-protect
        (with-temp-buffer
          (let ((status (apply #'process-file (car command) nil (list t errors) nil (cdr command))))
            (when (zerop (buffer-size))
              (insert-file-contents errors)
              (user-error "%s" (if (zerop (buffer-size))
                                   (format "%s ended with %s" gemini-program status)
                                 (string-trim (buffer-string)))))
            (gemini--parse (buffer-string))))
      (delete-file errors))))

;;;; JSON

(defun gemini--json-safe (value)
  "Return VALUE with U+FFFD for each character that JSON cannot hold."
  (cond ((stringp value)
         (let ((text (string-to-multibyte value)))
           ;; Most is ASCII, such as megabytes of base64, and a search through that takes time.
           (if (= (length text) (string-bytes text))
               text
             (replace-regexp-in-string "[^\0-\xd7ff\xe000-\x10ffff]" "\xfffd" text t t))))
        ((vectorp value) (vconcat (mapcar #'gemini--json-safe value)))
        ((consp value) (mapcar #'gemini--json-safe value))
        (t value)))

(defun gemini--json (plist)
  "Return PLIST as one line of JSON.  Vectors are arrays, and nil is null."
  (json-serialize (gemini--json-safe plist) :null-object nil))

(defun gemini--parse (json)
  "Return JSON as plists and lists, with nil for null and false."
  (json-parse-string json :object-type 'plist :array-type 'list
                     :null-object nil :false-object nil))

(defun gemini--fields (&rest plist)
  "Return PLIST without the properties that are nil."
  (mapcan (lambda (pair) (and (cadr pair) pair)) (seq-partition plist 2)))

;;;; Calls

(cl-defstruct (gemini--connection (:constructor nil) (:copier nil))
  "A process of the program, and the calls that it has yet to answer."
  process
  (frame nil :documentation "A function from the JSON of a message to the text to send.")
  (last-id 0 :documentation "The id of the last call.")
  (callbacks nil :documentation "An alist of ids and the functions that wait for them."))

(defun gemini--live-p (connection)
  "Return non-nil if CONNECTION is one whose process is running."
  (and connection (process-live-p (gemini--connection-process connection))))

(defun gemini--send-message (connection &rest fields)
  "Send a message with FIELDS over CONNECTION, unless its process has ended."
  (when (gemini--live-p connection)
    (condition-case failure
        (process-send-string (gemini--connection-process connection)
                             (funcall (gemini--connection-frame connection)
                                      (gemini--json `(:jsonrpc "2.0" ,@fields))))
      ;; It may end during the write, which its sentinel reports.
      (error (when (gemini--live-p connection) (signal (car failure) (cdr failure)))))))

(defun gemini--request (connection method params callback)
  "Call METHOD with PARAMS over CONNECTION, without waiting.
CALLBACK gets the result, or nil and the error.  That has a `:code',
which is `ended' if the process did not answer, and else a `:message'."
  (let ((id (cl-incf (gemini--connection-last-id connection))))
    (push (cons id callback) (gemini--connection-callbacks connection))
    (gemini--send-message connection :id id :method method :params params)))

(defun gemini--respond (connection id result &optional failure)
  "Answer the call ID over CONNECTION with RESULT, or with the text FAILURE."
  (if failure
      (gemini--send-message connection :id id :error (list :code 1 :message failure))
    (gemini--send-message connection :id id :result result)))

(defun gemini--receive (connection json methods)
  "Handle the message JSON, which has come over CONNECTION.
METHODS is an alist of names and functions.  Each gets the parameters,
and if the call has an id, the CONNECTION and that id to respond to."
  (cl-destructuring-bind (&key id method params result error &allow-other-keys) (gemini--parse json)
    (let ((handler (cdr (assoc method methods))))
      (cond ((not method) (gemini--run-callback connection id result error))
            (handler (apply handler params (and id (list connection id))))
            (id (gemini--respond connection id nil (format "There is no method %s" method)))))))

(defun gemini--run-callback (connection id result failure)
  "Give RESULT and FAILURE to the function that waits for ID on CONNECTION."
  (when-let* ((entry (assq id (gemini--connection-callbacks connection))))
    (cl-callf2 delq entry (gemini--connection-callbacks connection))
    (funcall (cdr entry) result failure)))

(defun gemini--fail-requests (connection)
  "Fail each call that CONNECTION, whose process has ended, did not answer."
  (dolist (id (mapcar #'car (gemini--connection-callbacks connection)))
    (gemini--run-callback connection id nil '(:code ended))))

;;;; The agent

;; It prints text and hook lines, and reads a message a line.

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

;;;;; Ending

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

;;;;; Reading

;; The filter only queues.  A timer takes from the queue for a few milliseconds
;; at a time, so that no reply can freeze Emacs.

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

;;;;; API keys

;; Gemini's key is sent when the agent starts.  The agent asks for any other when
;; it needs one, since looking may ask for a passphrase.  It may run on another
;; machine, so it gets only secrets whose login is "apikey".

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

(provide 'gemini-program)
;;; gemini-program.el ends here
