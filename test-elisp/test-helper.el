;;; test-helper.el --- Fixtures for the ERT suite  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; Every test has a real project, the built agent and a fake endpoint on
;; loopback.  Run them with `npm test', which builds both.

;;; Code:

(require 'ert)
(require 'gemini)

;; By default, Emacs would spend most of its time here on collecting garbage.
(setq gc-cons-threshold (* 64 1024 1024))

(defconst gemini-test-checkout
  (expand-file-name "../.." (or load-file-name byte-compile-current-file))
  "The folder of the checkout.")

(defvar gemini-test-base nil "The folder that holds the project, the home folder and the logs.")
(defvar gemini-test-root nil "The project's folder.")
(defvar gemini-test-server nil "The process that serves the fake endpoints of all tests.")
(defvar gemini-test-timer nil "The function of the timer that is running.")
(defvar gemini-test-waiters nil "The functions of the timers that have waited for the service.")

(define-advice timer-event-handler (:around (handler timer) gemini-test)
  "Note that HANDLER is running TIMER."
  (let ((gemini-test-timer (timer--function timer))) (funcall handler timer)))

(define-advice gemini--await (:before (&rest _) gemini-test)
  "Note a timer that waits, which fails any test."
  (when gemini-test-timer (cl-pushnew gemini-test-timer gemini-test-waiters)))

(defun gemini-test-write (name bytes)
  "Write BYTES to the project's file NAME."
  (let ((file (expand-file-name name gemini-test-root))
        (coding-system-for-write (if (multibyte-string-p bytes) 'utf-8-unix 'no-conversion)))
    (make-directory (file-name-directory file) t)
    (write-region bytes nil file nil 'quiet)))

(defun gemini-test-read (name)
  "Return the bytes of the project's file NAME, or nil if there is none."
  (let ((file (expand-file-name name gemini-test-root)))
    (when (file-exists-p file)
      (with-temp-buffer
        (set-buffer-multibyte nil)
        (insert-file-contents-literally file)
        (buffer-string)))))

(defun gemini-test-wait (predicate)
  "Wait until PREDICATE is true, and return its value."
  (let ((deadline (+ (float-time) (/ (string-to-number (or (getenv "PATIENCE") "60000")) 1000.0)))
        (value nil))
    (while (not (setq value (funcall predicate)))
      (when (> (float-time) deadline)
        (ert-fail (list "Gave up waiting" (mapcar #'gemini-test-text (gemini--conversations)))))
      (accept-process-output nil 0.01))
    value))

(defun gemini-test-start-endpoint (&optional vendor)
  "Start a fake endpoint of VENDOR, by default Google, and return its address."
  (unless (process-live-p gemini-test-server)
    (setq gemini-test-server
          (let ((default-directory gemini-test-checkout))
            (make-process :name "endpoints" :noquery t :connection-type 'pipe
                          :command '("node" "build/fake-gemini.js")))))
  (let ((url nil)
        (json (gemini--json (gemini--fields :folder gemini-test-base :vendor vendor))))
    (set-process-filter gemini-test-server (lambda (_ output) (setq url (string-trim output))))
    (process-send-string gemini-test-server (concat json "\n"))
    (gemini-test-wait (lambda () url))))

(defun gemini-test-need (what found)
  "Skip this test unless WHAT it needs was FOUND.  In CI, fail instead."
  (unless found
    (funcall (if (getenv "CI") #'ert-fail #'ert-skip) (format "This needs %s" what))))

(defun gemini-test-need-packages (&rest features)
  "Load FEATURES, from Debian's elpa packages if they are not on `load-path'."
  (let ((load-path (append load-path
                           (file-expand-wildcards "/usr/share/emacs/site-lisp/elpa-src/*"))))
    (dolist (feature features) (gemini-test-need feature (require feature nil t)))))

(defun gemini-test-run (files body)
  "Call BODY in a new project with FILES, a list of names and contents."
  (let*
      ((gemini-test-base (file-name-as-directory (file-truename (make-temp-file "gemini-test" t))))
       (gemini-test-root (concat gemini-test-base "project/"))
       (buffers (buffer-list))
       (processes (process-list))
       (auth-sources nil)
       ;; Commits go through VC here, whether or not this machine has Magit.
       (load-path (seq-remove (apply-partially #'string-search "/magit") load-path))
       (project-list-file (concat gemini-test-base "projects"))
       (project--list 'unset)
       (make-backup-files nil)
       (inhibit-message t)
       (gemini--approval-delay 0.01)
       (gemini-check-automatically nil)
       (gemini-test-waiters nil)
       (gemini--projects nil))
    (unwind-protect
        (save-window-excursion
          (pcase-dolist (`(,name ,bytes)
                         (seq-partition `("../replies" "" "../requests" ""
                                          ;; No agent that this machine has may be offered.
                                          "../etc/system-defaults.json"
                                          "{\"geminiEmacs\": {\"allowedGuests\": [\"own\"]}}"
                                          ,@files)
                                        2))
            (gemini-test-write name bytes))
          (call-process "git" nil nil nil "init" "-q" gemini-test-root)
          (let* ((url (gemini-test-start-endpoint))
                 (process-environment
                  `(,(concat "GOOGLE_GEMINI_BASE_URL=" url)
                    ,(concat "OLLAMA_HOST=" url)
                    "ANTHROPIC_API_KEY" "OPENAI_API_KEY" "OPENROUTER_API_KEY" "OLLAMA_API_KEY"
                    "ANTHROPIC_BASE_URL" "OPENAI_BASE_URL" "OPENROUTER_BASE_URL"
                    ,(concat "GEMINI_CLI_HOME=" gemini-test-base)
                    ,(concat "XDG_STATE_HOME=" gemini-test-base "state")
                    ,(concat "GEMINI_CLI_SYSTEM_SETTINGS_PATH="
                             gemini-test-base "etc/settings.json")
                    "GEMINI_API_KEY=test-key" "GOOGLE_GENAI_USE_VERTEXAI" ,@process-environment)))
            (delete-other-windows)
            (switch-to-buffer (generate-new-buffer "start"))
            (setq default-directory gemini-test-root)
            (gemini-bridge-mode)
            (funcall body)
            (should-not gemini-test-waiters)))
      (setq overriding-terminal-local-map nil)
      (auth-source-forget-all-cached)
      (mapc #'gemini--stop-service (mapcar #'gemini--project-root gemini--projects))
      (dolist (buffer (seq-difference (buffer-list) buffers))
        (when (buffer-live-p buffer)
          (with-current-buffer buffer
            (set-buffer-modified-p nil)
            (when-let* ((process (get-buffer-process buffer))) (delete-process process))
            (kill-buffer))))
      ;; A process that lived on would keep its name from the next test's.
      (mapc #'delete-process (remq gemini-test-server (seq-difference (process-list) processes)))
      (call-process "rm" nil nil nil "-rf" gemini-test-base))))

(defmacro gemini-deftest (name files &rest body)
  "Define the test NAME, whose BODY is run in a project with FILES."
  (declare (indent 2))
  `(ert-deftest ,name () (gemini-test-run (list ,@files) (lambda () ,@body))))

;;;; The model

(defun gemini-test-reply (&rest replies)
  "Add REPLIES to what the model will say."
  (let ((coding-system-for-write 'utf-8-unix))
    (write-region (mapconcat (lambda (reply)
                               (concat (json-serialize (if (vectorp reply) reply (vector reply)))
                                       "\n"))
                             replies "")
                  nil (concat gemini-test-base "replies") t 'quiet)))

(defun gemini-test-call (name &rest args)
  "Return a call of the tool NAME with ARGS."
  (list :functionCall (list :name name :args args)))

(defun gemini-test-edit (file old new)
  "Return a call to replace OLD with NEW in FILE."
  (gemini-test-call "replace" :file_path file :old_string old :new_string new))

(defun gemini-test-last-turn ()
  "Return the parts of the last turn of the last request."
  (with-temp-buffer
    (set-buffer-multibyte nil)
    (insert-file-contents-literally (concat gemini-test-base "requests"))
    (goto-char (point-max))
    (forward-line -1)
    (let ((request (gemini--parse (buffer-substring (point) (point-max)))))
      (plist-get (car (last (plist-get request :contents))) :parts))))

(defun gemini-test-told ()
  "Return the last thing that the model was told, as text."
  (mapconcat (lambda (part)
               (or (plist-get part :text)
                   (cadr (plist-get (plist-get part :functionResponse) :response))))
             (seq-remove (lambda (part) (string-prefix-p "<project>"
                                                         (or (plist-get part :text) "")))
                         (gemini-test-last-turn))
             "\n"))

;;;; The user

(defun gemini-test-text (&optional buffer)
  "Return the text of BUFFER, by default the conversation."
  (with-current-buffer (or buffer (gemini--task-conversation (gemini--task))) (gemini--text)))

(defun gemini-test-see (text)
  "Wait until the conversation has TEXT in it."
  (gemini-test-wait (lambda () (string-search text (gemini-test-text)))))

(defun gemini-test-settle ()
  "Wait until every reply has been given and the agent is idle."
  (let ((lines (lambda (name)
                 (with-temp-buffer
                   (set-buffer-multibyte nil)
                   (insert-file-contents-literally (concat gemini-test-base name))
                   (count-lines (point-min) (point-max)))))
        (buffer (gemini--task-conversation (gemini--task))))
    (gemini-test-wait (lambda ()
                        (and (not (plist-get (buffer-local-value 'gemini--status buffer) :busy))
                             (= (funcall lines "requests") (funcall lines "replies")))))))

(defun gemini-test-turn (&rest parts)
  "Run a turn in which the model replies with PARTS, and return their results."
  (apply #'gemini-test-reply (if parts (list (vconcat parts) "Done.") '("Done.")))
  (with-current-buffer (gemini--running-conversation) (gemini--send-prompt "Go." nil))
  (gemini-test-settle)
  (gemini-test-told))

(defun gemini-test-run-command (command)
  "Have the model run COMMAND in the preview, from an agent of its own.
It marks a script as a check."
  (gemini-test-reply (gemini-test-call "run_shell_command" :command command
                                       :check (or (string-prefix-p "sh " command) :false))
                     "Done.")
  (let ((default-directory gemini-test-root))
    (call-process "node" nil nil nil gemini-program "--yolo" "-p" "Go.")))

(defun gemini-test-keys (keys &optional text)
  "Press KEYS in the selected window, then type TEXT and RET if it is given."
  (execute-kbd-macro (vconcat (kbd keys) text (and text (kbd "RET"))))
  (set-buffer (window-buffer)))

(defun gemini-test-say (prompt &rest replies)
  "Type PROMPT in the conversation, and wait for REPLIES."
  (apply #'gemini-test-reply replies)
  (gemini)
  (gemini-test-keys "" prompt)
  (gemini-test-settle))

(defun gemini-test-property (text property)
  "Return PROPERTY at the last TEXT in the current buffer."
  (save-excursion
    (goto-char (point-max))
    (search-backward text)
    (get-text-property (point) property)))

(defun gemini-test-pending ()
  "Return the names of the files that have proposals."
  (sort (mapcar (lambda (one) (plist-get one :name))
                (plist-get (gemini--ask (gemini--find-task gemini-test-root) "reviews") :reviews))
        #'string<))

(defun gemini-test-lines (&rest changed)
  "Return thirty numbered lines, with CHANGED, a list of numbers and texts."
  (mapconcat (lambda (number)
               (format "%s\n" (or (plist-get changed number) (format "line %d." number))))
             (number-sequence 1 30) ""))

(defun gemini-test-propose (&optional file)
  "Have the model change lines 2 and 20 of FILE, by default a.txt."
  (let ((file (or file "a.txt")))
    (gemini-test-turn (gemini-test-edit file "line 2." "two")
                      (gemini-test-edit file "line 20." "twenty"))))

(provide 'test-helper)
;;; test-helper.el ends here
