;;; gemini.el --- A Gemini agent that proposes changes  -*- lexical-binding: t; -*-

;; Version: 0.1.0
;; Package-Requires: ((emacs "28.1"))
;; Keywords: tools
;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; A coding agent that never changes your files.  Turn on
;; `gemini-bridge-mode', ask with `gemini-focus-on-buffer', and review with
;; `gemini-inline-review' or `gemini-ediff-latest-proposal'.
;;
;; The principles:
;;
;; * The agent proposes and you decide.  It reads, edits and tests a view of
;;   the project; a file changes only when you accept.
;;
;; * Nothing interrupts you.  No review opens by itself, no approval takes the
;;   minibuffer, and no reply makes Emacs wait.
;;
;; * What the agent says is data.  It can steer Emacs only through
;;   `gemini-api-commands', and nothing that it sends is evaluated.
;;
;; * Emacs has the interface already: comint, ediff, diff-mode, xref, Flymake.

;;; Code:

(require 'gemini-compile)
(require 'gemini-context)
(require 'gemini-doctor)
(require 'gemini-inline)
(require 'gemini-journal)
(require 'gemini-list)
(require 'gemini-marks)
(require 'gemini-rewrite)
(require 'gemini-switch)

(autoload 'gemini-demo "gemini-demo" "Try the review loop on a sample project." t)
(autoload 'gemini-menu "gemini-menu" "Show everything that Gemini can do." t)

;;;###autoload
(defun gemini ()
  "Go to the project's conversation, starting the agent if need be.
Interactively, go to one that waits for an approval, if any does.
Type a request there, or /help.  See `gemini-shell-mode' for the keys."
  (interactive)
  (let ((here (not (called-interactively-p 'any))))
    (pop-to-buffer (or (and (not here) (gemini--waiting-conversation))
                       (let ((gemini--chosen-root
                              (if here (gemini--root) (gemini--choose-project))))
                         (gemini--running-conversation)))))
  (goto-char (point-max)))

;;;###autoload
(defun gemini-resume ()
  "Choose one of the project's saved conversations, and go on with it."
  (interactive)
  (let* ((saved (mapcar (lambda (one)
                          (cons (format "%s  %s  %s"
                                        (format-time-string "%F %R"
                                                            (date-to-time (plist-get one :updated)))
                                        (substring (string-pad (plist-get one :id) 8) 0 8)
                                        (string-replace "\n" " " (plist-get one :title)))
                                (plist-get one :id)))
                        (or (gemini--call (gemini--root) "--list-sessions" "-o" "json")
                            (user-error "This project has no saved conversation"))))
         (choice (gemini--choose "Resume" saved (caar saved))))
    (gemini)
    (gemini--send-prompt (concat "/resume " (cdr (assoc choice saved))) nil)))

;;;###autoload
(defun gemini-restart ()
  "Start the project's agent afresh, and go on with the same conversation.
It reads its settings, `gemini-arguments' and `gemini-api-commands' again."
  (interactive)
  (gemini--stop-service (gemini--root))
  (when-let* ((buffer (gemini--conversation (gemini--root)))
              (process (get-buffer-process buffer)))
    (delete-process process)
    (with-current-buffer buffer (gemini--on-exit "restarted")))
  (gemini))

(defvar gemini-command-map
  (let ((map (make-sparse-keymap)))
    (define-key map "f" #'gemini-focus-on-buffer)
    (define-key map "c" #'gemini-send-context)
    (define-key map "x" #'gemini-fix-error)
    (define-key map "w" #'gemini-rewrite)
    (define-key map "a" #'gemini-attach)
    (define-key map "i" #'gemini-inline-review)
    (define-key map "t" #'gemini-test-proposals)
    (define-key map "s" #'gemini-send-remarks)
    (define-key map "y" #'gemini-answer)
    (define-key map "m" #'gemini-set-model)
    (define-key map "T" #'gemini-set-thinking)
    (define-key map "K" #'gemini-set-key)
    (define-key map "M" #'gemini-set-mode)
    (define-key map "e" #'gemini-ediff-latest-proposal)
    (define-key map "l" #'gemini-list-proposals)
    (define-key map "d" #'gemini-diff-proposals)
    (define-key map "u" #'gemini-undo-accept)
    (define-key map "h" #'gemini-journal)
    (define-key map "j" #'gemini)
    (define-key map "k" #'gemini-interrupt)
    (define-key map "r" #'gemini-resume)
    (define-key map "?" #'gemini-menu)
    map)
  "The keys that follow `gemini-prefix-key'.")

(defvar gemini-bridge-mode-map (make-sparse-keymap)
  "The keymap of `gemini-bridge-mode', which holds only the prefix.")

(defun gemini--bind-prefix (key)
  "Make KEY the only prefix of `gemini-command-map'."
  (setcdr gemini-bridge-mode-map nil)
  (define-key gemini-bridge-mode-map (kbd key) gemini-command-map))

(defcustom gemini-prefix-key "C-c j"
  "The key before those of `gemini-command-map', as for `kbd'.
Set it with Customize, or before `gemini-bridge-mode' is turned on."
  :type 'string
  :set (lambda (symbol key) (set-default symbol key) (gemini--bind-prefix key))
  :group 'gemini)

(defun gemini--about-this-buffer-p (conversation)
  "Return non-nil if the current buffer is in the project of CONVERSATION.
This runs during redisplay, so it only compares names."
  (let ((here (or gemini--root buffer-file-truename default-directory ""))
        (root (buffer-local-value 'gemini--root conversation)))
    (or (string-prefix-p root here)
        (and (string-prefix-p "~/" here) (string-prefix-p root (expand-file-name here "/"))))))

(defun gemini--lighter ()
  "Return the state of an agent that is waiting, or else of this project's."
  (when-let* ((buffer (or (seq-find (lambda (one) (buffer-local-value 'gemini--approval one))
                                    gemini--conversations)
                          (seq-find #'gemini--about-this-buffer-p gemini--conversations)))
              ((not (eq buffer (current-buffer)))))
    (concat " Gemini" (with-current-buffer buffer (gemini--describe-status)))))

;;;###autoload
(define-minor-mode gemini-bridge-mode
  "Bind `gemini-prefix-key', and show the agent's state in the mode line.

\\{gemini-bridge-mode-map}"
  :global t
  :lighter (:eval (gemini--lighter))
  :group 'gemini
  (gemini--bind-prefix gemini-prefix-key)
  (when gemini-bridge-mode (gemini--hear-eglot))
  (gemini--follow-proposals gemini-bridge-mode))

(provide 'gemini)
;;; gemini.el ends here
