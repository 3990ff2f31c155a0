;;; gemini-service.el --- Talk to the review service  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; Each project has one `gemini-emacs proposals serve', which alone knows what a
;; hunk is and what a decision does; see docs/protocol.md.  It is started when
;; it is needed and ends when it is idle.  It keeps nothing that matters in
;; memory, so one that dies is just started again.

;;; Code:

(require 'cl-lib)
(require 'gemini-buffers)
(require 'gemini-spawn)
(require 'jsonrpc)

(define-error 'gemini-outdated "The proposal has changed since it was shown" 'user-error)

(defconst gemini--error-codes '((-1 . died) (2 . outdated))
  "The error codes of the service that mean more than a message.")

(defconst gemini--patience 3600
  "How many seconds a request may take.  The user can always quit.")

(defvar gemini-proposals-changed-functions nil
  "Functions to call when a project's proposals have changed.
Each gets the project's folder and the number still pending.")

(defvar gemini--services nil
  "An alist of projects and their connections.")

(defvar gemini--answered nil
  "The connections that have answered a request.")

(defvar gemini--redraw-functions nil
  "Functions to call with a project whose views may be out of date.
A second argument is non-nil if they may wait for the service.")

(defvar gemini--sending nil
  "Non-nil while a request is being written.
Timers run while a long one is.  If one sent another, the answer to
the first could come before jsonrpc.el expects it, and be lost.")

(defun gemini--live-service (root)
  "Return the connection of ROOT, if its service is running."
  (let ((connection (cdr (assoc root gemini--services))))
    (and connection (jsonrpc-running-p connection) connection)))

(defun gemini--service (root)
  "Return the connection of ROOT, starting its service if need be."
  (or (gemini--live-service root)
      (progn (gemini--stop-service root)
             (setf (alist-get root gemini--services nil nil #'equal) (gemini--connect root)))))

(defun gemini--stop-service (root)
  "End the service of ROOT, and kill the buffers of its connection."
  (when-let* ((connection (cdr (assoc root gemini--services))))
    (setq gemini--services (assoc-delete-all root gemini--services))
    (let ((name (jsonrpc-name connection)))
      (when-let* ((process (get-process name))) (delete-process process))
      (dolist (buffer (buffer-list))
        (when (string-search (format "*%s " name) (buffer-name buffer)) (kill-buffer buffer))))))

(defun gemini--connect (root)
  "Start a service in ROOT, and return the connection to it."
  (let* ((default-directory root)
         (name (symbol-name (gensym "gemini-review-")))
         (start (lambda ()
                  (let ((default-directory root))
                    (gemini--spawn '("proposals" "serve") :name name :coding 'utf-8-emacs-unix
                                   :stderr (unless (file-remote-p root)
                                             (get-buffer (format "*%s stderr*" name)))))))
         (connection
          (apply #'make-instance 'jsonrpc-process-connection :name name :process start
                 :notification-dispatcher
                 (lambda (_ method news)
                   (if (eq method 'notice)
                       (gemini--outside-filter #'display-warning 'gemini (plist-get news :text))
                     (gemini--outside-filter #'gemini--announce root news)))
                 :on-shutdown (lambda (ended) (gemini--note-end root ended))
                 ;; Log nothing.  Newer versions of jsonrpc.el have renamed the option.
                 (if (slot-exists-p 'jsonrpc-connection '-events-buffer-config)
                     '(:events-buffer-config (:size 0))
                   '(:events-buffer-scrollback-size 0)))))
    (with-current-buffer (jsonrpc-events-buffer connection)
      (rename-buffer (concat " " (string-trim (buffer-name)))))
    (add-function :around (process-sentinel (get-process name)) #'gemini--quietly)
    connection))

(defun gemini--outside-filter (function &rest args)
  "Call FUNCTION with ARGS as soon as the present process filter has returned.
Sending a long request lets output in, and the filter of jsonrpc.el
loses a message if it is entered twice."
  (apply #'run-at-time 0 nil function args))

(defun gemini--note-end (root connection)
  "Run `gemini--redraw-functions' if CONNECTION, of ROOT, was working."
  (when (and (eq connection (cdr (assoc root gemini--services))) (memq connection gemini--answered))
    (gemini--outside-filter #'run-hook-with-args 'gemini--redraw-functions root nil))
  (setq gemini--answered (delq connection gemini--answered)))

(defun gemini--quietly (function &rest args)
  "Call FUNCTION with ARGS, and show none of its messages."
  (let ((inhibit-message t) (message-log-max nil))
    (apply function args)))

(defun gemini--announce (root answer &optional now)
  "Run `gemini-proposals-changed-functions' for ROOT after the service's ANSWER.
A command of the user's gives NOW, to have the views ready for their next key."
  (run-hook-with-args 'gemini--redraw-functions root now)
  (run-hook-with-args 'gemini-proposals-changed-functions root (or (plist-get answer :pending) 0)))

(defun gemini--from-json (value)
  "Return VALUE with lists for its arrays, and nil for false."
  (cond ((eq value :json-false) nil)
        ((or (vectorp value) (consp value)) (mapcar #'gemini--from-json value))
        (t value)))

(defun gemini--buffer-news (root connection)
  "Return the parameters for the buffers of ROOT, if CONNECTION needs them.
Emacs is slow to write a long text, and one key makes several requests."
  (let* ((process (get-process (jsonrpc-name connection)))
         (buffers (gemini--describe-buffers root))
         ;; After a save, the service takes the text that it has for old.
         (state (cons buffers (mapcar (lambda (buffer)
                                        (with-current-buffer buffer (visited-file-modtime)))
                                      (gemini--described-buffers root)))))
    (unless (and process (equal state (process-get process 'buffers)))
      (when process (process-put process 'buffers state))
      (list :buffers buffers))))

(defun gemini--send-request (root method params callback)
  "Ask the service of ROOT for METHOD with PARAMS and the project's buffers.
CALLBACK gets the answer, or nil and the error."
  (let ((connection (gemini--service root))
        (gemini--sending t))
    (jsonrpc-async-request
     connection method (append (gemini--buffer-news root connection) params)
     :timeout gemini--patience
     :success-fn (lambda (answer)
                   (cl-pushnew connection gemini--answered)
                   (funcall callback (gemini--from-json answer) nil))
     :error-fn (lambda (failure) (funcall callback nil failure))
     :timeout-fn (lambda () (funcall callback nil '(:message "The review service is silent"))))))

(defun gemini--ask-later (root method params callback)
  "Ask the service of ROOT for METHOD with PARAMS, and call CALLBACK if it answers.
This never waits, so it does nothing if it would have to reach a remote host."
  (cond (gemini--sending (run-at-time 0.05 nil #'gemini--ask-later root method params callback))
        ((or (gemini--live-service root) (and (not (file-remote-p root)) (file-exists-p root)))
         (gemini--send-request root method params
                               (lambda (answer failure)
                                 (unless failure (gemini--outside-filter callback answer)))))))

(defun gemini--await (root method params)
  "Return (ANSWER FAILURE) once the service of ROOT answers METHOD with PARAMS."
  (let ((reply nil)
        (connection (gemini--service root)))
    (condition-case failure
        (gemini--send-request root method params (lambda (&rest both) (setq reply both)))
      (error (when (jsonrpc-running-p connection) (signal (car failure) (cdr failure)))))
    (save-current-buffer
      (while (and (not reply) (jsonrpc-running-p connection))
        (accept-process-output nil 0.001))
      ;; The answer may have come with the end of the process.
      (unless reply (accept-process-output nil 0.05)))
    (or reply '(nil (:code -1)))))

(defun gemini--ask (root method &rest params)
  "Return the answer of the service of ROOT to METHOD with PARAMS."
  (pcase-let* ((meaning (lambda (reply)
                          (alist-get (plist-get (cadr reply) :code) gemini--error-codes)))
               (first (gemini--await root method params))
               ((and reply `(,answer ,failure))
                (if (eq (funcall meaning first) 'died) (gemini--await root method params) first)))
    (pcase (funcall meaning reply)
      ('died (user-error "The review service does not start%s" (gemini--last-words root)))
      ('outdated (signal 'gemini-outdated (list (plist-get failure :message))))
      (_ (if failure (user-error "%s" (plist-get failure :message)) answer)))))

(defun gemini--last-words (root)
  "Return what the service of ROOT said before it ended, or else what to do."
  (let* ((connection (cdr (assoc root gemini--services)))
         ;; A remote one has one stream for both.
         (buffer (if (file-remote-p root)
                     (get-buffer (format " *%s output*" (jsonrpc-name connection)))
                   (jsonrpc-stderr-buffer connection)))
         (text (if (buffer-live-p buffer) (with-current-buffer buffer (gemini--text)) ""))
         (line (car (split-string text "\n" t))))
    (if (and line (not (string-prefix-p "Process " line)))
        (concat ": " line)
      (substitute-command-keys "; try \\[gemini-doctor]"))))

(provide 'gemini-service)
;;; gemini-service.el ends here
