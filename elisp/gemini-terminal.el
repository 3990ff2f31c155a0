;;; gemini-terminal.el --- Type to the agent's commands  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; With tools.shell.enableInteractiveShell a command has a terminal.  While it
;; runs, the conversation's input goes to it, a password is read without being
;; shown, and a full-screen program gets a `term-mode' buffer.

;;; Code:

(require 'gemini-process)
(require 'gemini-transcript)

(declare-function term-char-mode "term")
(declare-function term-emulate-terminal "term")
(declare-function term-mode "term")
(declare-function term-reset-size "term")

(defvar-local gemini--terminal nil
  "Non-nil while a command has a terminal: its buffer if it has one, else t.")

(defvar-local gemini--secret nil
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
    (setq gemini--secret (plist-get event :secret))
    (gemini--set-prompt (cond (gemini--secret "hidden input> ")
                              (gemini--terminal "input (M-RET sends to Gemini)> ")
                              (t "> ")))))

(defun gemini--make-terminal ()
  "Return a `term-mode' buffer that is joined to the running command."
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
    ;; It takes the keys only from someone who is already in the conversation.
    (when (and window (eq conversation (window-buffer))) (select-window window))
    (with-current-buffer buffer
      (setq default-directory "/")
      (term-mode)
      ;; `term-mode' types to a process, so this one hands the keys back to us.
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
            (gemini--secret "Hidden input: ")))))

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
    ;; Anywhere but in the command that asked, it would be out in the open.
    (when gemini--terminal (gemini--send "input" :data (concat password "\n")))
    (clear-string password)))

(provide 'gemini-terminal)
;;; gemini-terminal.el ends here
