;;; gemini-switch.el --- Switch the key, the model or the mode  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; Commands that change how a project's conversation goes on, from any buffer.

;;; Code:

(require 'gemini-shell)

;;;###autoload
(defun gemini-set-key ()
  "Ask for an API key, save it through auth-source, and go on with it.
It is the key that this project's last prompt lacked, or else Gemini's,
which you get at https://aistudio.google.com/apikey.  It is written to the
first of `auth-sources', after you agree."
  (interactive)
  (let* ((buffer (gemini--conversation (gemini--root)))
         (wanted (and buffer (plist-get (buffer-local-value 'gemini--status buffer) :keyHost)))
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
  (unless (string-blank-p model) (gemini--run-command "model" model)))

;;;###autoload
(defun gemini-set-thinking (level)
  "Have the project's model think at LEVEL.
That is \"off\", \"low\", \"medium\", \"high\" or \"default\"."
  (interactive (list (gemini--choose "Thinking" gemini--thinking-levels)))
  (gemini--run-command "model" level))

;;;###autoload
(defun gemini-set-mode (mode)
  "Have the project's agent go on in the approval MODE.
In all of them, an edit is only a proposal.

confined   Commands run unasked, with no network and no real file to change.
default    Every command is asked about.
auto_edit  The same, but web pages are fetched unasked.
plan       The agent only reads.
yolo       Nothing is asked, even for a command on your real files."
  (interactive
   (with-current-buffer (gemini--running-conversation)
     (list (gemini--choose "Mode" `("confined" "default" "auto_edit" "plan" "yolo"
                                    ,@(plist-get gemini--status :guestModes))))))
  (gemini--run-command "mode" mode))

(defun gemini--run-command (name argument)
  "Send the slash command NAME with ARGUMENT to the project's agent."
  (with-current-buffer (gemini--running-conversation)
    (gemini--send-prompt (format "/%s %s" name argument) nil)))

(provide 'gemini-switch)
;;; gemini-switch.el ends here
