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
  "Return the process of the build, until Emacs has read all of its output."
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
          (while (gemini--build-process) (accept-process-output nil 0.1) (redisplay)))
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

(defun gemini--offer-to-compile ()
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

(provide 'gemini-program)
;;; gemini-program.el ends here
