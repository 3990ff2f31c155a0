;;; gemini-shell.el --- The *gemini* buffer  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; A comint buffer for each project, which starts the agent and sends it input.

;;; Code:

(require 'gemini-attach)
(require 'gemini-build)
(require 'gemini-comint)
(require 'gemini-complete)
(require 'gemini-hooks)
(require 'gemini-models)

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
        ;; Each fork slows the next garbage collection, so the two are started together.
        (unless (file-remote-p root) (gemini--service root))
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
  ;; Marks, views and the summary need it, and a timer cannot start a remote one without waiting.
  (gemini--service gemini--root)
  (gemini--send-buffers)
  (gemini--offer-key)
  (apply #'gemini--send "prompt" :text text :echo (concat "\n> " label text)
         (append fields (and (not (string-match-p "\\`[/!]" text)) (gemini--take-attachments))))
  (setq gemini--status `(:busy ,(or (plist-get gemini--status :busy) 'soon) ,@gemini--status)
        gemini--prompted t))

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

(defun gemini--after-review (root pending)
  "Tell the conversation of ROOT what a review has left, PENDING proposals."
  (when-let* ((buffer (gemini--conversation root)))
    (with-current-buffer buffer
      (setq gemini--status `(:pending ,pending ,@gemini--status))
      (gemini--send-buffers)
      (force-mode-line-update t))))

(provide 'gemini-shell)
;;; gemini-shell.el ends here
