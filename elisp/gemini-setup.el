;;; gemini-setup.el --- Key, sign-in, model, mode and doctor  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; Commands that change how a project's conversation goes on, from any buffer.
;; For `gemini-doctor', Emacs checks that it can run the program, and the program
;; checks the rest.

;;; Code:

(require 'gemini-shell)

;;;###autoload
(defun gemini-set-key ()
  "Ask for an API key, save it through auth-source, and go on with it.
It is the key that this project's last prompt lacked, or else Gemini's,
which you get at https://aistudio.google.com/apikey.  It is written to the
first of `auth-sources', after you agree."
  (interactive)
  (let* ((wanted (gemini--status-get (gemini--task) :keyHost))
         (host (or wanted gemini--google-host))
         (key (string-trim (read-passwd (format "API key for %s: " host)))))
    (unless (string-match-p "\\`[!-~]+\\'" key) (user-error "That is not a key"))
    (gemini--save-key host key)
    (when wanted
      (with-current-buffer (gemini--running-conversation) (gemini--send-prompt "Go on." nil)))))

;;;###autoload
(defun gemini-set-model (model)
  "Have the project's agent go on with MODEL, such as \"pro\" or \"ollama/qwen3\".
The choices are what your keys and servers have now."
  (interactive (list (with-current-buffer (gemini--running-conversation) (gemini--read-model))))
  (unless (string-blank-p model) (gemini--send-slash-command "model" model)))

;;;###autoload
(defun gemini-set-thinking (level)
  "Have the project's model think at LEVEL.
That is \"off\", \"low\", \"medium\", \"high\", \"xhigh\" or \"default\"."
  (interactive (list (gemini--choose "Thinking" gemini--thinking-levels)))
  (gemini--send-slash-command "model" level))

;;;###autoload
(defun gemini-set-mode (mode)
  "Have the project's agent go on in the approval MODE.
In all of them, an edit is only a proposal.

confined   Commands run unasked and change no real file.  A new host is asked.
default    Every command is asked about.
auto_edit  The same, but web pages are fetched unasked.
plan       The agent only reads.
yolo       Nothing is asked, even for a command on your real files."
  (interactive
   (with-current-buffer (gemini--running-conversation)
     (list (gemini--choose "Mode" `("confined" "default" "auto_edit" "plan" "yolo"
                                    ,@(plist-get gemini--status :guestModes))))))
  (gemini--send-slash-command "mode" mode))

(defun gemini--send-slash-command (name argument)
  "Send the slash command NAME with ARGUMENT to the project's agent."
  (with-current-buffer (gemini--running-conversation)
    (let ((earlier gemini--prompted))
      (gemini--send-prompt (format "/%s %s" name argument) nil)
      (setq gemini--prompted (or earlier 'setting)))))

;;;; Signing in

(defconst gemini--login-buffer "*gemini login*"
  "The name of the buffer in which you sign in and out.")

;;;###autoload
(defun gemini-login (&optional account)
  "Continue with ChatGPT, so that your plan pays for the models \"openai/NAME\".
This opens OpenAI's page with `browse-url'.  If the project is on another
machine than the browser, paste the address at which the browser ends
into the buffer that is shown.  Killing that buffer cancels.

ACCOUNT is your name for one of several accounts, by default the one last
used.  With a prefix argument, it is asked for."
  (interactive (list (and current-prefix-arg (read-string "Your name for the account: "))))
  (gemini--run-login `("login" "openai" "--no-browser"
                       ,@(and account (list (concat "--account=" account))))))

;;;###autoload
(defun gemini-logout ()
  "Sign out of ChatGPT, on the project's machine."
  (interactive)
  (gemini--run-login '("logout")))

(defun gemini--run-login (arguments)
  "Run the program with ARGUMENTS in a new `gemini--login-buffer', and show that."
  (gemini--offer-to-compile)
  (let ((folder default-directory))
    (when (get-buffer gemini--login-buffer) (kill-buffer gemini--login-buffer))
    (with-current-buffer (get-buffer-create gemini--login-buffer)
      (setq default-directory folder)
      (comint-mode)
      (add-hook 'comint-output-filter-functions #'gemini--browse-login nil t)
      (gemini--spawn arguments :name "gemini-login" :buffer (current-buffer) :coding 'utf-8-unix
                     :filter #'comint-output-filter :sentinel #'ignore)))
  (pop-to-buffer gemini--login-buffer))

(defun gemini--browse-login (_output)
  "Browse the address in this buffer, once its whole line has come."
  (save-excursion
    (goto-char (point-min))
    (when (re-search-forward "^\\(https?://.+\\)\n" nil t)
      (remove-hook 'comint-output-filter-functions #'gemini--browse-login t)
      (gemini--later 0 #'browse-url (match-string-no-properties 1)))))

;;;; The doctor

(defun gemini--model-arguments ()
  "Return the arguments that name the model in use here, if one is chosen."
  (when-let* ((model (or (gemini--status-get (gemini--task) :model)
                         (and gemini-guest (concat "guest/" gemini-guest))
                         (cadr (or (member "--model" gemini-arguments)
                                   (member "-m" gemini-arguments))))))
    (list "--model" model)))

(defun gemini--amend-finding (finding)
  "Return FINDING, with what Emacs knows or can do about a missing key."
  (let ((host (plist-get finding :keyHost)))
    (cond ((and host (gemini--host-key host "apikey"))
           (list :status "ok" :name "model" :detail (format "auth-source has a key for %s" host)))
          ((equal host gemini--google-host)
           (plist-put finding :detail (concat (plist-get finding :detail)
                                              (substitute-command-keys
                                               " \\[gemini-set-key] does that for you."))))
          (t finding))))

(defun gemini--protocol-finding (root)
  "Return whether the program for ROOT speaks this package's protocol."
  (condition-case failure
      (let ((hello (gemini--ask (gemini--find-task root) "hello" :protocol gemini--protocol)))
        (list :status "ok" :name "protocol"
              :detail (format "%d on both sides" (plist-get hello :protocol))))
    (error (list :status "error" :name "protocol" :detail (error-message-string failure)))))

(defun gemini--doctor-findings (root)
  "Return what is right and wrong with the set-up for ROOT."
  (condition-case failure
      (let ((report
             ;; The doctor only asks whether there is a key, and TRAMP would show it in `ps'.
             (let ((process-environment
                    `(,@(and (gemini--api-key) '("GEMINI_API_KEY=sent-by-emacs"))
                      ,@process-environment)))
               (apply #'gemini--run-program root "doctor" "--json" (gemini--model-arguments)))))
        (cons (gemini--protocol-finding root)
              (mapcar #'gemini--amend-finding (plist-get report :findings))))
    (error (list (list :status "error" :name "program" :detail (error-message-string failure))))))

;;;###autoload
(defun gemini-doctor (&optional live)
  "Check Node, the program, credentials, settings and the preview.
With a prefix argument, LIVE, also send the model one tiny request with
a tool.  That result appears in the conversation."
  (interactive "P")
  (gemini--offer-to-compile)
  (when live
    (gemini--send-slash-command "doctor" "")
    (display-buffer (gemini--task-conversation (gemini--task))))
  (let ((findings
         (if (and (json-available-p) (executable-find "diff"))
             (gemini--doctor-findings (gemini--root))
           '((:status "error" :name "emacs"
                      :detail "Install diff, and an Emacs that was built with JSON.")))))
    (with-help-window "*gemini doctor*"
      (with-current-buffer standard-output
        (setq word-wrap t wrap-prefix (make-string 21 ?\s))
        (setq-local truncate-partial-width-windows nil)
        (dolist (finding findings)
          (let ((status (plist-get finding :status)))
            (insert (propertize (string-pad status 8)
                                'font-lock-face
                                (pcase status ("ok" 'success) ("warning" 'warning) (_ 'error)))
                    (string-pad (plist-get finding :name) 13)
                    (plist-get finding :detail) "\n")))))))

(provide 'gemini-setup)
;;; gemini-setup.el ends here
