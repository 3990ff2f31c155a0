;;; gemini-status.el --- Show what the agent is doing  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; The conversation's header line and mode line, and a word in the echo area when
;; a turn ends or waits where the user cannot see it.

;;; Code:

(require 'gemini-approval)
(require 'gemini-terminal)

(defcustom gemini-notify-functions nil
  "Functions to call when a turn ends, or waits for you, out of sight.
Each gets the conversation's buffer and the text of the message."
  :type 'hook
  :group 'gemini)

(defvar-local gemini--status nil
  "What the agent last said of itself.")

(defvar-local gemini--turn-times nil
  "When the last turn began, and when it ended if it has.")

(defun gemini--notify (text)
  "Tell the user TEXT, unless they can see this conversation."
  (let ((window (get-buffer-window nil 'visible)))
    (unless (and window (frame-focus-state (window-frame window)))
      (run-hook-with-args 'gemini-notify-functions (current-buffer) text))
    (unless (or window (active-minibuffer-window)) (message "%s" text))))

(defun gemini--note-busy (busy)
  "Start the clock of a turn if BUSY is non-nil, and else stop it."
  (let ((running (and gemini--turn-times (not (cdr gemini--turn-times)))))
    (cond ((and busy (not running))
           (setq gemini--turn-times (list (float-time)))
           (gemini--tick (current-buffer) gemini--turn-times))
          ((and running (not busy)) (setcdr gemini--turn-times (float-time))))))

(defun gemini--tick (buffer times)
  "Redraw the header line of BUFFER each second, until the turn of TIMES ends."
  (when (and (buffer-live-p buffer) (not (cdr times)))
    (with-current-buffer buffer (force-mode-line-update))
    (run-at-time 1 nil #'gemini--tick buffer times)))

(defun gemini--header-button (text command)
  "Return TEXT for the header line, as a button for COMMAND."
  (let ((map (make-sparse-keymap)))
    (define-key map [header-line mouse-1]
      (lambda (event)
        (interactive "e")
        (with-selected-window (posn-window (event-start event)) (call-interactively command))))
    (propertize (string-replace "%" "%%" text) 'keymap map 'mouse-face 'header-line-highlight
                'help-echo (format "mouse-1 or \\[%s]: switch" command))))

(defun gemini--header-line ()
  "Return the model, the mode, the time of the turn and the context in use."
  (let ((model (plist-get gemini--status :model))
        (thinking (plist-get gemini--status :thinking))
        (mode (plist-get gemini--status :mode)))
    (string-join
     (delq nil (list (and model (gemini--header-button model 'gemini-set-model))
                     (and thinking (gemini--header-button (concat "thinking " thinking)
                                                          'gemini-set-thinking))
                     (and mode (gemini--header-button mode 'gemini-set-mode))
                     (and gemini--turn-times
                          (format-seconds "%m:%.2s" (- (or (cdr gemini--turn-times) (float-time))
                                                       (car gemini--turn-times))))
                     (format "context %d%%%%" (or (plist-get gemini--status :context) 0))))
     "   ")))

(defun gemini--describe-status ()
  "Return the state of this buffer's agent, for the mode line."
  (let ((pending (or (plist-get gemini--status :pending) 0))
        (context (or (plist-get gemini--status :context) 0)))
    (concat (cond ((or gemini--approval (plist-get gemini--status :isAsking)
                       (gemini--password-prompt))
                   (propertize " waiting for you" 'face 'warning))
                  ((plist-get gemini--status :busy) " working")
                  ((not (get-buffer-process (current-buffer))) " off"))
            (and (> pending 0) (propertize (format " %d to review" pending) 'face 'success))
            (and (> context 0) (format " %d%%%%" context)))))

(provide 'gemini-status)
;;; gemini-status.el ends here
