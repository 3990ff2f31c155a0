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

(require 'gemini-commit)
(require 'gemini-setup)
(require 'gemini-tasks)

(autoload 'gemini-menu "gemini-menu" "Show everything that Gemini can do." t)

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
    (define-key map "U" #'gemini-undo-review)
    (define-key map "h" #'gemini-journal)
    (define-key map "=" #'gemini-diff-since-last-look)
    (define-key map "v" #'gemini-check)
    (define-key map "O" #'gemini-show-check-output)
    (define-key map "F" #'gemini-send-failure)
    (define-key map "I" #'gemini-install)
    (define-key map "C" #'gemini-commit)
    (define-key map "n" #'gemini-new-task)
    (define-key map "N" #'gemini-try-models)
    (define-key map "L" #'gemini-list-tasks)
    (define-key map "o" #'gemini-next-task)
    (define-key map "S" #'gemini-settle-conflicts)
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
  "Return the state of the default task, and how many others wait.
It is the one that waits for an approval, or else this project's."
  (let* ((all (seq-remove (lambda (one) (gemini--named-p (buffer-local-value 'gemini--task one)))
                          (gemini--conversations)))
         (buffer (or (seq-find #'gemini--waiting-p all)
                     (seq-find #'gemini--about-this-buffer-p all)))
         (is-own (derived-mode-p 'gemini-shell-mode))
         ;; A conversation shows its own state, so another's would run into that.
         (status (and buffer (not is-own) (with-current-buffer buffer (gemini--describe-status))))
         (news (delq nil (list (and is-own buffer (not (eq buffer (current-buffer)))
                                    (gemini--waiting-p buffer)
                                    (propertize (format " %s waits" buffer) 'face 'warning))
                               (gemini--describe-waiting) (gemini--describe-checks)))))
    (and (or status news)
         (concat (unless is-own " Gemini") status
                 (and news (or is-own (> (length status) 0)) ",") (string-join news ",")))))

;;;###autoload
(define-minor-mode gemini-bridge-mode
  "Bind `gemini-prefix-key', and show the agent's state in the mode line.
Turning it off removes all global hooks and advice of this package.

\\{gemini-bridge-mode-map}"
  :global t
  :lighter (:eval (gemini--lighter))
  :group 'gemini
  (gemini--bind-prefix gemini-prefix-key)
  (gemini--show-marks gemini-bridge-mode)
  ;; Views and reviews that stayed open get their hooks back.
  (pcase-dolist (`(,hook . ,function) gemini--global-hooks)
    (funcall (if gemini-bridge-mode #'add-hook #'remove-hook) hook function))
  (if (not gemini-bridge-mode)
      (advice-remove 'eglot-handle-notification #'gemini--note-published)
    (gemini--watch-eglot)
    (gemini--watch-tasks)
    (gemini--later 0 #'gemini--find-stored-tasks)))

;;;; The demo

(defconst gemini--demo-keys "\
Two tasks   <C-c j n>, and ask \"Add a mean\".  <C-c j L> lists both; <q> leaves.
The check   <C-c j i>; <n> drops a hunk, so it fails.  <DEL> undoes; <y y> takes all.
The commit  <C-c j C>, then <C-c C-c>."
  "What to try in the demo.  Keys are in angle brackets.")

(defun gemini--show-demo-keys (root)
  "Show `gemini--demo-keys' at the top of the frame, for the sample project ROOT."
  (let ((text (replace-regexp-in-string
               "<\\(.*?\\)>"
               (lambda (keys)
                 (propertize (string-replace "C-c j" gemini-prefix-key (substring keys 1 -1))
                             'face 'help-key-binding))
               gemini--demo-keys t t)))
    (with-current-buffer (gemini--fill-buffer "*gemini demo*" #'special-mode root text)
      (setq mode-line-format " Only the model is scripted.  C-x 1 hides these keys.")
      (display-buffer-in-side-window
       (current-buffer) '((side . top) (window-height . 4) (preserve-size nil . t))))))

;;;###autoload
(defun gemini-demo ()
  "Open a sample project, have the agent mend it, and say what to try next.
The model's turns are scripted, so this needs no key.  All else is real.
The sample is removed when you leave Emacs."
  (interactive)
  (gemini--offer-to-compile)
  (let* ((default-directory temporary-file-directory)
         (output "")
         (process (make-process :name "gemini-demo" :noquery t :connection-type 'pipe
                                :command `(,@(gemini--program-command) "demo" "--serve")
                                :filter (lambda (_ text) (setq output (concat output text))))))
    (while (and (process-live-p process) (not (string-suffix-p "\n" output)))
      (accept-process-output process 0.1))
    (unless (string-prefix-p "{" output) (user-error "The demo did not start: %s" output))
    (let* ((demo (gemini--parse output))
           (root (file-name-directory (plist-get demo :file)))
           (use-script
            (lambda ()
              (when (equal (expand-file-name default-directory) root)
                (setq-local process-environment (append (plist-get demo :env) process-environment)
                            gemini-arguments nil
                            gemini-guest nil)))))
      (unless gemini-bridge-mode (gemini-bridge-mode))
      ;; Each task has a conversation of its own, and may be started from any buffer.
      (gemini--add-hook 'gemini-shell-mode-hook use-script)
      (find-file (plist-get demo :file))
      (funcall use-script)
      (gemini--show-demo-keys root)
      (gemini-focus-on-buffer (plist-get demo :request)))))

(provide 'gemini)
;;; gemini.el ends here
