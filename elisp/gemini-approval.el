;;; gemini-approval.el --- Answer the agent's requests to run things  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; A request waits in the conversation and the mode line, and never takes the
;; minibuffer.  While it waits, one key at the empty prompt answers it.

;;; Code:

(require 'gemini-process)
(require 'gemini-transcript)

(defconst gemini--approval-delay 0.4
  "How many seconds of quiet make a key an answer, rather than typing.")

(defconst gemini--choices
  '((?y "once" gemini-approve-once) (?+ "always" gemini-approve-always :always)
    (?* "always this server" gemini-approve-server :server)
    (?n "no" gemini-refuse) (?r "no, with a reason" gemini-refuse-with-reason))
  "Each answer's key, label and command, and what a request needs to offer it.")

(defconst gemini--offer-choices
  '((?y "yes" gemini-approve-once) (?+ "always" gemini-approve-always :always)
    (?n "no" gemini-refuse))
  "Like `gemini--choices', for an offer to go on with another model.")

(defvar-local gemini--approval nil
  "The request that is waiting for an answer, with the :time that it came.")

(defun gemini--offered-choices ()
  "Return the possible answers to the waiting request."
  (seq-filter (pcase-lambda (`(,_ ,_ ,_ ,needs))
                (and gemini--approval (or (not needs) (plist-get gemini--approval needs))))
              (if (plist-get gemini--approval :isOffer) gemini--offer-choices gemini--choices)))

(defvar gemini--approval-maps
  (let ((map (make-sparse-keymap)))
    (dolist (choice gemini--choices)
      (define-key map (vector (car choice))
        `(menu-item "" gemini--answer-or-insert
                    :filter ,(lambda (command)
                               (and (assq (car choice) (gemini--offered-choices))
                                    (or (< (point) gemini--input-start)
                                        (= gemini--input-start (point-max)))
                                    (> (float-time) (+ (plist-get gemini--approval :time)
                                                       gemini--approval-delay))
                                    command)))))
    `((gemini--approval . ,map)))
  "The answers, for when one is awaited and nothing is typed.
As an element of `emulation-mode-map-alists', they outrank Evil's keys.")

(defun gemini--waiting-conversation ()
  "Return a conversation that waits for an approval, this project's if it does."
  (seq-find (lambda (buffer) (and buffer (buffer-local-value 'gemini--approval buffer)))
            (cons (gemini--conversation (gemini--root)) gemini--conversations)))

;;;###autoload
(defun gemini-answer ()
  "Answer the approval that a conversation waits for, from any buffer."
  (interactive)
  (with-current-buffer (or (gemini--waiting-conversation)
                           (user-error "Nothing is waiting for approval"))
    (let* ((request gemini--approval)
           (detail (plist-get request :detail))
           (choices (gemini--offered-choices))
           (key (save-window-excursion
                  ;; Nothing is allowed that the user has not seen whole.
                  (when (or (> (length detail) 200) (string-search "\n" detail))
                    (display-buffer (current-buffer))
                    (setq detail (format "(see %s)" (buffer-name))))
                  (car (read-multiple-choice
                        (format "%s\n%s\n" (plist-get request :question) detail)
                        (mapcar (pcase-lambda (`(,key ,label))
                                  (list key (string-replace "," "" label)))
                                choices))))))
      (unless (eq request gemini--approval) (user-error "That request has ended"))
      (call-interactively (nth 2 (assq key choices))))))

(defun gemini--answer-or-insert ()
  "Answer with the key that was pressed, unless it is the start of a message."
  (interactive)
  (if (sit-for gemini--approval-delay)
      (call-interactively (nth 2 (assq last-command-event gemini--choices)))
    (self-insert-command 1)))

(defun gemini--show-approval (request &optional answer)
  "Show REQUEST, or if it is nil, that none is waiting any more.
The one before it shrinks to a line, with the ANSWER that it got."
  (when gemini--approval
    (when (eql (plist-get gemini--approval :end) (marker-position gemini--end))
      (gemini--delete-transcript (plist-get gemini--approval :start)))
    (gemini--say 'info (format "  %s" (or answer "Not answered."))))
  (setq gemini--approval nil)
  (kill-local-variable 'emulation-mode-map-alists)
  (when request
    (setq-local emulation-mode-map-alists (cons 'gemini--approval-maps emulation-mode-map-alists))
    (gemini--begin-block gemini--style)
    (let ((start (marker-position gemini--end)))
      (gemini--say 'warning (plist-get request :question))
      (unless (plist-get request :isOffer)
        (gemini--say 'plain (gemini--break-long-lines (plist-get request :detail))))
      (when-let* ((always (plist-get request :always)))
        (gemini--say 'info (concat (if (plist-get request :isOffer)
                                       "Always would "
                                     "Always would allow, in this project: ")
                                   always)))
      (setq gemini--approval
            `(:time ,(float-time) :start ,start :end ,(marker-position gemini--end) ,@request))))
  (gemini--set-prompt
   (concat (mapconcat (pcase-lambda (`(,key ,label ,command))
                        (concat (make-text-button (format "[%c] %s" key label) nil
                                                  'action (lambda (_) (call-interactively command))
                                                  'follow-link t)
                                " "))
                      (gemini--offered-choices) " ")
           "> ")))

(defun gemini--answer-approval (choice &optional reason)
  "Answer the waiting request with CHOICE, and REASON if it is a refusal."
  (unless gemini--approval (user-error "Nothing is waiting for approval"))
  (let ((answer (pcase choice
                  ((guard (plist-get gemini--approval :isOffer))
                   (concat (plist-get gemini--approval :question)
                           (if (equal choice "no") " No." " Yes.")))
                  ("once" "Allowed once.")
                  ("no" (if reason (concat "Refused: " reason) "Refused."))
                  (_ (format "Always allowed: %s"
                             (plist-get gemini--approval
                                        (intern (concat ":" choice))))))))
    (apply #'gemini--send "approval" :id (plist-get gemini--approval :id) :choice choice
           :echo (concat "  " answer) (gemini--present :reason reason))
    (gemini--show-approval nil answer)))

(defun gemini-approve-once ()
  "Allow the waiting request, this once."
  (interactive)
  (gemini--answer-approval "once"))

(defun gemini-approve-always ()
  "Allow the waiting request, and its like in this project."
  (interactive)
  (gemini--answer-approval "always"))

(defun gemini-approve-server ()
  "Allow the waiting request, and all tools of its server in this project."
  (interactive)
  (gemini--answer-approval "server"))

(defun gemini-refuse ()
  "Refuse the waiting request."
  (interactive)
  (gemini--answer-approval "no"))

(defun gemini-refuse-with-reason (reason)
  "Refuse the waiting request, and tell the model REASON."
  (interactive "sReason for the model: ")
  (gemini--answer-approval "no" reason))

(provide 'gemini-approval)
;;; gemini-approval.el ends here
